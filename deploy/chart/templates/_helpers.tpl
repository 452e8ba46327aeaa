{{/* Each takes a list of the top context and a component's name, unless it says otherwise. */}}

{{- define "tracecluster.name" -}}
{{ (first .).Release.Name | trunc 40 | trimSuffix "-" }}-{{ last . }}
{{- end }}

{{- define "tracecluster.selector" -}}
app.kubernetes.io/name: tracecluster
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{- define "tracecluster.metadata" -}}
name: {{ include "tracecluster.name" . }}
namespace: {{ (first .).Release.Namespace | quote }}
labels:
  {{- include "tracecluster.selector" . | nindent 2 }}
{{- end }}

{{/* The rest take the top context. */}}

{{- define "tracecluster.url" -}}
{{ .Values.server.externalURL | default (printf "http://%s.%s.svc:8080" (include "tracecluster.name" (list . "server")) .Release.Namespace) | quote }}
{{- end }}

{{- define "tracecluster.pod" -}}
# The variables of a Service could be taken for settings, which start with TRACECLUSTER_ too.
enableServiceLinks: false
imagePullSecrets: {{ toJson .Values.imagePullSecrets }}
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  seccompProfile: { type: RuntimeDefault }
{{- end }}

{{- define "tracecluster.container" -}}
imagePullPolicy: {{ .Values.imagePullPolicy }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }
{{- end }}

{{/* It takes the name of a Secret. */}}
{{- define "tracecluster.token" -}}
- name: TRACECLUSTER_TOKEN
  valueFrom: { secretKeyRef: { name: {{ quote . }}, key: token } }
{{- end }}
