# ActiveMQ Classic with MQTT alone. Debian's package lacks the MQTT codec.
ACTIVEMQ=(org.apache.activemq:activemq-{mqtt,kahadb-store}:6.1.7)

start_activemq() {
  local cp mqtt
  cp=$(jars "${ACTIVEMQ[0]}"); cp+=:$(jars "${ACTIVEMQ[1]}"); mqtt=$(port ACTIVEMQ_PORT)
  echo 'public class Broker { public static void main(String[] args) throws Exception {
    var broker = new org.apache.activemq.broker.BrokerService();
    broker.setDataDirectory(args[0]); broker.setUseJmx(false); broker.addConnector(args[1]); broker.start();
    System.out.println("ActiveMQ started"); broker.waitUntilStopped(); } }' >"$dir/Broker.java"
  launch '^ActiveMQ started' -cp "$cp" "$dir/Broker.java" "$dir/data" "mqtt://127.0.0.1:$mqtt"
  echo "export ACTIVEMQ_URL=mqtt://127.0.0.1:$mqtt" >"$dir/env"
}
