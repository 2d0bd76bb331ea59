# RabbitMQ, from Debian's package `rabbitmq-server`, with a port mapper (epmd) of its own.
RABBITMQ=/usr/lib/rabbitmq/bin/rabbitmq-server

start_rabbitmq() {
  local amqp
  [[ -x $RABBITMQ ]] || die "install Debian's package rabbitmq-server"
  amqp=$(port AMQP_PORT); ERL_EPMD_PORT=$(port EPMD_PORT); RABBITMQ_DIST_PORT=$(port RABBITMQ_DIST_PORT)
  printf '%s\n' "listeners.tcp.1 = 127.0.0.1:$amqp" 'distribution.listener.interface = 127.0.0.1' \
    'default_user = millpond' 'default_pass = millpond-secret' >"$dir/rabbitmq.conf"
  echo '[].' >"$dir/plugins"; : >"$dir/rabbitmq-env.conf"
  export ERL_EPMD_PORT RABBITMQ_DIST_PORT ERL_EPMD_ADDRESS=127.0.0.1 HOME=$dir RABBITMQ_NODENAME=millpond@localhost \
    RABBITMQ_CONFIG_FILE=$dir/rabbitmq.conf RABBITMQ_CONF_ENV_FILE=$dir/rabbitmq-env.conf \
    RABBITMQ_ENABLED_PLUGINS_FILE=$dir/plugins RABBITMQ_MNESIA_BASE=$dir/data RABBITMQ_LOG_BASE=$dir RABBITMQ_LOGS=- \
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS='-kernel inet_dist_use_interface {127,0,0,1} +sbwt none +sbwtdcpu none +sbwtdio none'
  # Erlang would start an epmd that outlives it. This shell holds one, and ends it with the broker.
  launch_command 'Server startup complete' bash -c '
    epmd -address 127.0.0.1 & mapper=$!
    until epmd -names >/dev/null 2>&1; do kill -0 $mapper || exit 1; sleep 0.05; done
    "$1" & broker=$!
    trap "kill $broker" TERM
    wait $broker; wait $broker; kill $mapper' "$dir/server.properties" "$RABBITMQ"
  echo "export AMQP_URL=amqp://millpond:millpond-secret@127.0.0.1:$amqp" >"$dir/env"
}
