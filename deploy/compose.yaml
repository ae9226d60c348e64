# InfluxDB, Grafana and Mosquitto for any number of sites. See docs/guides/deploy.md.
# It does not start until the passwords are set in .env, and listens on loopback unless LISTEN_ADDRESS is.
name: railmon

x-service: &service
  restart: unless-stopped
  logging:
    driver: local

services:
  influxdb:
    <<: *service
    image: influxdb:1.11
    ports:
      - "${LISTEN_ADDRESS:-127.0.0.1}:8086:8086"
    environment:
      INFLUXDB_DB: railmon
      INFLUXDB_HTTP_AUTH_ENABLED: "true"
      INFLUXDB_HTTP_LOG_ENABLED: "false"
      INFLUXDB_REPORTING_DISABLED: "true"
      # The index on disk, which a fibre's many series need.
      INFLUXDB_DATA_INDEX_VERSION: tsi1
      INFLUXDB_ADMIN_USER: admin
      INFLUXDB_ADMIN_PASSWORD: ${INFLUXDB_ADMIN_PASSWORD:?set it in .env}
      INFLUXDB_WRITE_USER: railmon
      INFLUXDB_WRITE_USER_PASSWORD: ${INFLUXDB_WRITE_PASSWORD:?set it in .env}
      INFLUXDB_READ_USER: grafana
      INFLUXDB_READ_USER_PASSWORD: ${INFLUXDB_READ_PASSWORD:?set it in .env}
    volumes:
      - influxdb:/var/lib/influxdb

  grafana:
    <<: *service
    # Before 12.1.2, provisioning ignores missing_series_evals_to_resolve, and a silent site's alerts are resolved.
    image: grafana/grafana:12.1.2
    depends_on:
      - influxdb
    ports:
      - "${LISTEN_ADDRESS:-127.0.0.1}:3000:3000"
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?set it in .env}
      GF_SECURITY_SECRET_KEY: ${GRAFANA_SECRET_KEY:?set it in .env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/railmon-overview.json
      GF_SERVER_ROOT_URL: ${GRAFANA_URL:-http://localhost:3000/}
      # Grafana sends no e-mail until SMTP_HOST is set.
      GF_SMTP_ENABLED: ${SMTP_HOST:+true}
      GF_SMTP_HOST: ${SMTP_HOST:-}
      GF_SMTP_USER: ${SMTP_USER:-}
      GF_SMTP_PASSWORD: ${SMTP_PASSWORD:-}
      GF_SMTP_FROM_ADDRESS: ${SMTP_FROM:-}
      ALERT_MAIL_TO: ${ALERT_MAIL_TO:-nobody@example.invalid}
      INFLUXDB_READ_PASSWORD: ${INFLUXDB_READ_PASSWORD:?set it in .env}
    volumes:
      - grafana:/var/lib/grafana
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0
    ports:
      - "${LISTEN_ADDRESS:-127.0.0.1}:1883:1883"
    environment:
      MQTT_WRITE_PASSWORD: ${MQTT_WRITE_PASSWORD:?set it in .env}
      MQTT_READ_PASSWORD: ${MQTT_READ_PASSWORD:?set it in .env}
    command: ["sh", "/mosquitto/config/start.sh"]
    volumes:
      - mosquitto:/mosquitto/data
      - ./mosquitto:/mosquitto/config:ro

volumes:
  influxdb:
  grafana:
  mosquitto:
