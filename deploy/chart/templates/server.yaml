{{- if not .Values.server.externalURL }}
{{- $server := list . "server" }}
{{- if and (gt (int .Values.server.replicas) 1) (not .Values.server.databaseSecret) }}
{{- fail "server.replicas: more than one needs Postgres; set server.databaseSecret" }}
{{- end }}
apiVersion: v1
kind: Service
metadata:
  {{- include "tracecluster.metadata" $server | nindent 2 }}
spec:
  selector:
    {{- include "tracecluster.selector" $server | nindent 4 }}
  ports: [{ name: http, port: 8080, targetPort: http }]
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "tracecluster.metadata" $server | nindent 2 }}
spec:
  serviceName: {{ include "tracecluster.name" $server }}
  replicas: {{ int .Values.server.replicas }}
  selector:
    matchLabels:
      {{- include "tracecluster.selector" $server | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "tracecluster.selector" $server | nindent 8 }}
    spec:
      {{- include "tracecluster.pod" . | nindent 6 }}
      automountServiceAccountToken: false
      containers:
        - name: server
          image: {{ quote .Values.image }}
          {{- include "tracecluster.container" . | nindent 10 }}
          command: [cluster-server, serve, "--listen=:8080"]
          args: {{ toJson .Values.server.args }}
          env:
            # For the command tracecluster, under kubectl exec.
            - { name: TRACECLUSTER_SERVER, value: "http://127.0.0.1:8080" }
            - { name: TRACECLUSTER_FLEET_NETWORKS, value: {{ join "," .Values.server.fleetNetworks | quote }} }
            {{- include "tracecluster.token" .Values.secrets.admin | nindent 12 }}
            - name: TRACECLUSTER_DATABASE
              {{- with .Values.server.databaseSecret }}
              valueFrom: { secretKeyRef: { name: {{ quote . }}, key: url } }
              {{- else }}
              value: /var/lib/tracecluster/tracecluster.db
              {{- end }}
          ports: [{ name: http, containerPort: 8080 }]
          # Not /readyz: a server whose database is down still answers from memory.
          readinessProbe: { httpGet: { path: /healthz, port: http } }
          resources: {{ toJson .Values.server.resources }}
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
            {{- if not .Values.server.databaseSecret }}
            - { name: data, mountPath: /var/lib/tracecluster }
            {{- end }}
      volumes: [{ name: tmp, emptyDir: {} }]
  {{- if not .Values.server.databaseSecret }}
  volumeClaimTemplates:
    - metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.server.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources: { requests: { storage: {{ quote .Values.server.storage }} } }
  {{- end }}
{{- end }}
