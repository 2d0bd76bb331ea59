# A Flume agent that posts the lines of the files put in $FLUME_SPOOL to 127.0.0.1:$INGEST_PORT/v1/ingest/words.
FLUME=(org.apache.flume:flume-ng-node:1.11.0 org.apache.flume.flume-ng-sinks:flume-http-sink:1.11.0 org.slf4j:slf4j-simple:1.7.36)

start_flume() {
  local cp="" artifact ingest
  for artifact in "${FLUME[@]}"; do cp=$(jars "$artifact"):$cp; done
  ingest=$(port INGEST_PORT)
  mkdir -p "$dir/spool"
  # docs/receivers.md shows the sink's settings.
  printf 'agent.%s\n' sources=files channels=disk sinks=millpond \
    sources.files.{type=spooldir,channels=disk,"spoolDir=$dir/spool"} \
    channels.disk.{type=file,"checkpointDir=$dir/data/checkpoint","dataDirs=$dir/data/log"} \
    sinks.millpond.{type=http,channel=disk,"endpoint=http://127.0.0.1:$ingest/v1/ingest/words"} \
    sinks.millpond.{contentTypeHeader=text/plain,acceptHeader=application/json} \
    sinks.millpond.{defaultRollback=true,defaultBackoff=true,rollback.200=false,backoff.200=false} >"$dir/server.properties"
  launch 'Starting Source files' -cp "$cp" org.apache.flume.node.Application --name agent --no-reload-conf --conf-file
  printf 'export %s\n' "FLUME_SPOOL=$dir/spool" "INGEST_PORT=$ingest" >"$dir/env"
}
