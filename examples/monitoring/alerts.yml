# Alert rules for Prometheus. Name this file under rule_files, and scrape the sidecar as the job "mxfallback".
# Mail flows through all of these, except where a stopped sidecar is the only name server of your domain.
groups:
  - name: mxfallback
    rules:
      - alert: MxfallbackDown
        expr: up{job="mxfallback"} == 0 or absent(up{job="mxfallback"})
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: 'mxfallback does not answer on {{ $labels.instance }}'
          description: 'If it is stopped, everyone is admitted. Run "systemctl status mxfallback".'

      - alert: MxfallbackGateOpen
        expr: mxfallback_gate_open == 1
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: 'The gate on {{ $labels.instance }} admits everyone'
          description: '"mxfallback status" says why.'

      # An open gate is one problem, and has its own alert.
      - alert: MxfallbackProblem
        expr: mxfallback_problems - mxfallback_gate_open > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: 'mxfallback on {{ $labels.instance }} is not doing its whole job'
          description: '"mxfallback status" names the problem.'

      - alert: MxfallbackSetFilling
        expr: mxfallback_set_entries / mxfallback_set_capacity > 0.8
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: 'The set {{ $labels.set }} on {{ $labels.instance }} is {{ $value | humanizePercentage }} full'
          description: 'Once it is full, strangers are greylisted instead of turned away. Look for a flood.'

      - alert: MxfallbackUnjudgedMail
        expr: sum by (job, instance, reason) (increase(mxfallback_messages_total{result="temperror"}[15m])) > 0
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: 'Mail passes {{ $labels.instance }} unjudged, because of the {{ $labels.reason }}'
          description: '"mxfallback status" names the problem.'

      - alert: MxfallbackLookupsFailing
        expr: >-
          sum by (job, instance) (increase(mxfallback_evidence_total{evidence="unknown"}[30m])) > 10
          and sum by (job, instance) (increase(mxfallback_evidence_total{evidence="unknown"}[30m]))
          / sum by (job, instance) (increase(mxfallback_evidence_total[30m])) > 0.5
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: 'Most lookups of senders fail on {{ $labels.instance }}'
          description: 'Senders are judged without evidence. Check the resolver.'

      # Lengthen the period on a site that gets little mail.
      - alert: MxfallbackNoMail
        expr: sum by (job) (increase(mxfallback_messages_total[1d])) == 0
        for: 6h
        labels:
          severity: warning
        annotations:
          summary: 'mxfallback has seen no mail for a day'
          description: 'Either none arrives, or the MTA does not ask it. Run "mxfallback doctor".'
