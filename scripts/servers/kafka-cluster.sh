# Three Kafka brokers and a controller, for scripts/check-kafka-cluster. Each broker has two ports for clients: one with
# TLS and SASL (the user millpond, the password test-password), and one with TLS that asks for a client's certificate.
# A start brings back whichever nodes are down. DIR/kafka-cluster/N/pid is the process of node N; the controller is 0.
source "$SERVERS/kafka.sh"
cluster=$dir

# on_node N COMMAND...: runs one of the script's functions with that node's folder as its own.
on_node() { (dir=$cluster/$1; mkdir -p "$dir"; source <(echo "$ONE_SERVER"); "${@:2}"); }
ONE_SERVER=$(declare -f running stop)
running() { for node in 0 1 2 3; do on_node $node running || return; done; }
stop() {
  # The brokers cannot stop cleanly without the controller.
  for node in 1 2 3; do on_node $node stop & done; wait
  on_node 0 stop
}

certificates() {
  local key=(-newkey rsa:2048 -nodes -days 30)
  openssl req -x509 "${key[@]}" -subj /CN=test-authority -keyout ca.key -out ca.pem
  for name in broker client; do
    openssl req -x509 "${key[@]}" -subj /CN=$name -CA ca.pem -CAkey ca.key -keyout $name.key -out $name.pem \
      -addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:localhost
  done
  cat broker.key broker.pem >keystore.pem
}

start_node() {
  local node=$1 voter=$2 cp=$3 module=org.apache.kafka.common.security users=()
  if running; then return; fi
  printf '%s\n' "node.id=$node" "log.dirs=$dir/data" controller.listener.names=CONTROLLER \
    "controller.quorum.voters=0@127.0.0.1:$voter" \
    listener.security.protocol.map=CONTROLLER:PLAINTEXT,INNER:PLAINTEXT,SASL:SASL_SSL,MUTUAL:SSL >"$dir/server.properties"
  if ((node == 0)); then
    printf '%s\n' process.roles=controller "listeners=CONTROLLER://127.0.0.1:$voter"
  else
    local listeners="INNER://127.0.0.1:$(port INNER_PORT),SASL://127.0.0.1:$(port SASL_PORT),MUTUAL://127.0.0.1:$(port MUTUAL_PORT)"
    printf '%s\n' process.roles=broker "listeners=$listeners" "advertised.listeners=${listeners//127.0.0.1/localhost}" \
      inter.broker.listener.name=INNER offsets.topic.num.partitions=3 transaction.state.log.num.partitions=3 \
      min.insync.replicas=2 group.initial.rebalance.delay.ms=0 group.min.session.timeout.ms=1000 \
      ssl.{key,trust}store.type=PEM "ssl.keystore.location=$cluster/keystore.pem" "ssl.truststore.location=$cluster/ca.pem" \
      listener.name.mutual.ssl.client.auth=required connections.max.reauth.ms=5000 \
      sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER \
      "listener.name.sasl.plain.sasl.jaas.config=$module.plain.PlainLoginModule required user_millpond=\"test-password\";" \
      listener.name.sasl.scram-sha-{256,512}".sasl.jaas.config=$module.scram.ScramLoginModule required;" \
      "listener.name.sasl.oauthbearer.sasl.jaas.config=$module.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub=\"broker\";"
  fi >>"$dir/server.properties"
  ((node != 0)) || users=(--add-scram=SCRAM-SHA-{256,512}'=[name=millpond,password=test-password]')
  [[ -f $dir/data/meta.properties ]] || "${JAVA[@]}" -cp "$cp" kafka.tools.StorageTool format "${users[@]}" \
    --cluster-id bWlsbHBvbmQtdGVzdGluZw --config "$dir/server.properties" >"$dir/log" 2>&1 || die "see $dir/log"
  launch 'Kafka Server started' -cp "$cp" kafka.Kafka
}

start_kafka-cluster() {
  local cp voter node starting=() kind
  cp=$(jars $KAFKA); cp+=:$(jars $KAFKA_LOGGER)
  voter=$(port CONTROLLER_PORT)
  [[ -f $dir/keystore.pem ]] || (cd "$dir" && certificates) >"$dir/log" 2>&1 || die "see $dir/log"
  on_node 0 start_node 0 "$voter" "$cp"
  for node in 1 2 3; do on_node $node start_node $node "$voter" "$cp" & starting+=($!); done
  for node in "${starting[@]}"; do wait "$node" || { stop; exit 1; }; done
  for kind in SASL MUTUAL; do
    echo "export KAFKA_CLUSTER_$kind=$(sed 's/^/localhost:/' "$dir"/[123]/${kind}_PORT | paste -sd,)"
  done >"$dir/env"
  printf 'export KAFKA_CLUSTER_DIR=%q KAFKA_CACHE_HOME=%q\n' "$dir" "${CACHE%/*}" >>"$dir/env"
}
