{{- $agent := list . "agent" }}
apiVersion: apps/v1
kind: DaemonSet
metadata:
  {{- include "tracecluster.metadata" $agent | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "tracecluster.selector" $agent | nindent 6 }}
  # A new pod enrols a minute after the last one has stopped, so one at a time would be slow.
  updateStrategy: { type: RollingUpdate, rollingUpdate: { maxUnavailable: 25% } }
  template:
    metadata:
      labels:
        {{- include "tracecluster.selector" $agent | nindent 8 }}
    spec:
      {{- include "tracecluster.pod" . | nindent 6 }}
      automountServiceAccountToken: false
      # The pod network would hide the node's routers.
      hostNetwork: true
      dnsPolicy: ClusterFirstWithHostNet
      nodeSelector: {{ toJson .Values.agent.nodeSelector }}
      tolerations: {{ toJson .Values.agent.tolerations }}
      containers:
        - name: agent
          image: {{ quote .Values.image }}
          {{- include "tracecluster.container" . | nindent 10 }}
          command: [probe-agent, run, --state-dir=/var/lib/probe-agent]
          args: {{ toJson .Values.agent.args }}
          env:
            - { name: TRACECLUSTER_SERVER, value: {{ include "tracecluster.url" . }} }
            - { name: TRACECLUSTER_HOST, valueFrom: { fieldRef: { fieldPath: spec.nodeName } } }
            - { name: TRACECLUSTER_ADDR, valueFrom: { fieldRef: { fieldPath: status.hostIP } } }
            {{- include "tracecluster.token" .Values.secrets.enrolment | nindent 12 }}
          resources: {{ toJson .Values.agent.resources }}
          volumeMounts: [{ name: state, mountPath: /var/lib/probe-agent }]
      # A folder of the node's would be root's.
      volumes: [{ name: state, emptyDir: {} }]
