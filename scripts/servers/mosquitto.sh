# Mosquitto, from Debian's package `mosquitto`.
start_mosquitto() {
  local mqtt
  [[ -x /usr/sbin/mosquitto ]] || die "install Debian's package mosquitto"
  mqtt=$(port MQTT_PORT)
  mkdir -p "$dir/data"; rm -f "$dir/passwords"
  mosquitto_passwd -b -c "$dir/passwords" millpond millpond-secret
  printf '%s\n' "listener $mqtt 127.0.0.1" "user $(id -un)" allow_anonymous\ false "password_file $dir/passwords" \
    persistence\ true "persistence_location $dir/data/" max_queued_messages\ 0 set_tcp_nodelay\ true >"$dir/server.properties"
  launch_command 'mosquitto version .* running' /usr/sbin/mosquitto -c "$dir/server.properties"
  echo "export MQTT_URL=mqtt://millpond:millpond-secret@127.0.0.1:$mqtt" >"$dir/env"
}
