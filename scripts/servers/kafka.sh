# Kafka, as one KRaft node. A second port asks for SASL: PLAIN, as millpond with the password test-password.
# 4.3 and 4.4.0 can lose the end of a transaction when they restart (KAFKA-20734), which fails the tests of faults.
KAFKA=org.apache.kafka:kafka_2.13:${KAFKA_VERSION:-4.2.2}
KAFKA_LOGGER=org.slf4j:slf4j-simple:1.7.36 # without it the broker logs nothing

start_kafka() {
  local cp broker controller sasl
  cp=$(jars $KAFKA); cp+=:$(jars $KAFKA_LOGGER)
  broker=$(port KAFKA_PORT); controller=$(port KAFKA_CONTROLLER_PORT); sasl=$(port KAFKA_SASL_PORT)
  printf '%s\n' process.roles=broker,controller node.id=1 "log.dirs=$dir/data" \
    "listeners=PLAINTEXT://127.0.0.1:$broker,SASL_PLAINTEXT://127.0.0.1:$sasl,CONTROLLER://127.0.0.1:$controller" \
    "advertised.listeners=PLAINTEXT://127.0.0.1:$broker,SASL_PLAINTEXT://127.0.0.1:$sasl" \
    listener.security.protocol.map=PLAINTEXT:PLAINTEXT,SASL_PLAINTEXT:SASL_PLAINTEXT,CONTROLLER:PLAINTEXT \
    sasl.enabled.mechanisms=PLAIN \
    'listener.name.sasl_plaintext.plain.sasl.jaas.config=org.apache.kafka.common.security.plain.PlainLoginModule required user_millpond="test-password";' \
    controller.listener.names=CONTROLLER "controller.quorum.voters=1@127.0.0.1:$controller" \
    offsets.topic.{replication.factor,num.partitions}=1 \
    transaction.state.log.{replication.factor,min.isr,num.partitions}=1 \
    share.coordinator.state.topic.{replication.factor,min.isr}=1 \
    num.partitions=3 group.initial.rebalance.delay.ms=0 group.min.session.timeout.ms=1000 \
    log.cleaner.backoff.ms=200 >"$dir/server.properties"
  [[ -f $dir/data/meta.properties ]] || "${JAVA[@]}" -cp "$cp" kafka.tools.StorageTool format \
    --cluster-id bWlsbHBvbmQtdGVzdGluZw --config "$dir/server.properties" >"$dir/log" 2>&1 || die "see $dir/log"
  launch 'Kafka Server started' -cp "$cp" kafka.Kafka
  # A test that kills a broker starts its own, from the same jars.
  printf 'export KAFKA_BROKERS=%q KAFKA_SASL_BROKERS=%q KAFKA_CACHE_HOME=%q\n' \
    "127.0.0.1:$broker" "127.0.0.1:$sasl" "${CACHE%/*}" >"$dir/env"
}
