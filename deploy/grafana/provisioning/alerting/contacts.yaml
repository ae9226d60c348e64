# Who Grafana's rules write to: ALERT_MAIL_TO in .env, through the SMTP server that is given there.
# This policy replaces any that was made in Grafana itself. Delete this file to manage contacts there.
apiVersion: 1

contactPoints:
  - orgId: 1
    name: railmon
    receivers:
      - uid: railmon-mail
        type: email
        settings:
          addresses: $ALERT_MAIL_TO
          singleEmail: false

policies:
  - orgId: 1
    receiver: railmon
    # One message for a site's rule, however many of its positions fire.
    group_by: [alertname, site]
    group_wait: 1m
    repeat_interval: 24h
