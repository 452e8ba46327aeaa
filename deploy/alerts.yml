# Example alerts for Prometheus. The thresholds suit the server's default settings.
groups:
  - name: tracecluster-server
    rules:
      - alert: TraceclusterDatabaseDown
        expr: tracecluster_database_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot reach its database. It serves the last version and refuses uploads."
      - alert: TraceclusterStepsFail
        expr: increase(tracecluster_failed_steps_total[15m]) > 5
        labels: { severity: warning }
        annotations:
          summary: "The task {{ $labels.task }} keeps failing on {{ $labels.instance }}. Its log says why."
      - alert: TraceclusterReplicaLags
        expr: tracecluster_version < on (job) group_left max by (job) (tracecluster_version offset 5m)
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} serves an older version than another replica did five minutes ago."
      - alert: TraceclusterAgentsSilent
        expr: |
          max by (job) (tracecluster_hosts{state="silent"})
            > 0.1 * sum by (job) (max by (job, state) (tracecluster_hosts{state=~"live|silent"}))
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} agents, over a tenth of them, have stopped calling."
      - alert: TraceclusterHostCloned
        expr: max by (job) (tracecluster_cloned_hosts) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Other machines call with the identities of {{ $value }} hosts, and are refused. tracecluster status names them."
      - alert: TraceclusterFalseClustering
        expr: max by (job) (tracecluster_false_clustering_ratio{served="true"}) > 0.25
        labels: { severity: warning }
        annotations:
          summary: "The last audit found an fcr of {{ $value | humanize }}. Its report lists the worst clusters and hosts."
      - alert: TraceclusterAuditOverdue
        expr: min by (job) (tracecluster_report_age_seconds) > 2 * 86400
        labels: { severity: warning }
        annotations:
          summary: No audit has ended for two days.
      - alert: TraceclusterDrift
        expr: max by (job) (tracecluster_drifted_hosts) > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} hosts sit elsewhere than their labels say. Run tracecluster drift."

  # With --alertmanager, the server sends each incident itself, with its suspect. The first two are then not needed.
  - name: tracecluster-network
    rules:
      - alert: TraceclusterOutage
        expr: max by (job) (tracecluster_open_incidents{kind="outage"}) > 0
        labels: { severity: critical }
        annotations:
          summary: "Paths lose all their packets. tracecluster incidents --open names the suspect."
      - alert: TraceclusterNetworkDegraded
        expr: max by (job, kind) (tracecluster_open_incidents{kind=~"loss|delay"}) > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "The network has {{ $labels.kind }} above its normal. tracecluster incidents --open names the suspect."
      - alert: TraceclusterNotWatching
        expr: min by (job) (tracecluster_watch_age_seconds) > 300
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: No agent's watches have been judged for five minutes, so a fault would go unnoticed.

  - name: tracecluster-agent
    rules:
      - alert: TraceclusterAgentCutOff
        expr: time() - tracecluster_agent_last_contact_timestamp_seconds > 600
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The agent at {{ $labels.instance }} has not reached its server for ten minutes. Run probe-agent check there."
      - alert: TraceclusterAgentResultsRefused
        expr: increase(tracecluster_agent_refused_results_total[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: "The server refuses results of the agent at {{ $labels.instance }}. Its log says why."
