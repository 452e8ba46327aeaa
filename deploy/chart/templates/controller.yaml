{{- if .Values.controller.enabled }}
{{- $controller := list . "controller" }}
{{- $name := include "tracecluster.name" $controller }}
{{- $role := printf "%s-%s" .Release.Namespace $name }}
{{- $writes := not .Values.controller.dryRun }}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "tracecluster.metadata" $controller | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ quote $role }}
rules:
  - { apiGroups: [""], resources: [nodes], verbs: [list{{ if $writes }}, patch{{ end }}] }
  {{- with .Values.controller.kueueTopology }}
  - { apiGroups: [kueue.x-k8s.io], resources: [topologies], resourceNames: [{{ quote . }}], verbs: [get{{ if $writes }}, delete{{ end }}] }
  - { apiGroups: [kueue.x-k8s.io], resources: [resourceflavors], verbs: [list] }
  {{- if $writes }}
  - { apiGroups: [kueue.x-k8s.io], resources: [topologies], verbs: [create] }
  {{- end }}
  {{- end }}
  {{- if .Values.controller.volcano }}
  - { apiGroups: [topology.volcano.sh], resources: [hypernodes], verbs: [list{{ if $writes }}, create, patch, delete{{ end }}] }
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ quote $role }}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ quote $role }} }
subjects: [{ kind: ServiceAccount, name: {{ $name }}, namespace: {{ quote .Release.Namespace }} }]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "tracecluster.metadata" $controller | nindent 2 }}
spec:
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels:
      {{- include "tracecluster.selector" $controller | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "tracecluster.selector" $controller | nindent 8 }}
    spec:
      {{- include "tracecluster.pod" . | nindent 6 }}
      serviceAccountName: {{ $name }}
      containers:
        - name: controller
          image: {{ quote .Values.controllerImage }}
          {{- include "tracecluster.container" . | nindent 10 }}
          command: [topology-controller]
          args:
            - --dry-run={{ .Values.controller.dryRun }}
            - --volcano={{ .Values.controller.volcano }}
            - {{ printf "--kueue-topology=%s" .Values.controller.kueueTopology | quote }}
            {{- range $key, $label := .Values.controller.import }}
            - {{ printf "--import=%s=%s" $key $label | quote }}
            {{- end }}
          env:
            - { name: TRACECLUSTER_SERVER, value: {{ include "tracecluster.url" . }} }
            {{- include "tracecluster.token" (ternary .Values.secrets.reader .Values.secrets.admin (or (empty .Values.controller.import) (not $writes))) | nindent 12 }}
          resources: {{ toJson .Values.controller.resources }}
{{- end }}
