# HDFS, as a mini cluster with WebHDFS.
HADOOP=org.apache.hadoop:hadoop-client-minicluster:3.5.0

start_hdfs() {
  local cp http
  [[ $dir != *" "* ]] || die "HDFS does not start in a folder with a space in its path"
  cp=$(jars $HADOOP); http=$(port HDFS_PORT)
  # Short pages make small folders need several, and closing a file does not pause 400 ms for its block's report.
  printf '%s\n' dfs.datanode.hostname=127.0.0.1 dfs.ls.limit=20 \
    dfs.client.block.write.locateFollowingBlock.initial.delay.ms=5 dfs.client.block.write.locateFollowingBlock.retries=13 \
    >"$dir/server.properties"
  echo 'public class Hdfs { public static void main(String[] args) throws Exception {
    var settings = new java.util.Properties(); settings.load(new java.io.FileReader(args[2]));
    var conf = new org.apache.hadoop.conf.Configuration(); settings.forEach((k, v) -> conf.set("" + k, "" + v));
    var data = new java.io.File(args[0]);
    new org.apache.hadoop.hdfs.MiniDFSCluster.Builder(conf, data).format(!data.exists())
      .nameNodeHttpPort(Integer.parseInt(args[1])).build();
    System.out.println("HDFS started"); Thread.currentThread().join(); } }' >"$dir/Hdfs.java"
  launch '^HDFS started' -XX:TieredStopAtLevel=1 -XX:+UseSerialGC -cp "$cp" "$dir/Hdfs.java" "$dir/data" "$http"
  printf 'export %s\n' "WEBHDFS_URL=http://127.0.0.1:$http/webhdfs/v1" "HADOOP_USER_NAME=$(id -un)" >"$dir/env"
}
