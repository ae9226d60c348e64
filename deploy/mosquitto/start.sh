#!/bin/sh
# Mosquitto takes passwords only from a file of hashes, which is made here from the environment at each start.
set -eu
umask 077
cd /mosquitto/data
rm -f passwords acl
printf 'railmon:%s\nreader:%s\n' "$MQTT_WRITE_PASSWORD" "$MQTT_READ_PASSWORD" >passwords
mosquitto_passwd -U passwords
cp /mosquitto/config/acl acl
if [ "$(id -u)" = 0 ]; then
    chown -R mosquitto:mosquitto /mosquitto/data
fi
exec mosquitto -c /mosquitto/config/mosquitto.conf
