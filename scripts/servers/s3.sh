# S3Proxy, on files.
S3PROXY=org.gaul:s3proxy:4.1.0:jar:jar-with-dependencies

start_s3() {
  local cp endpoint
  cp=$(jars $S3PROXY); endpoint=http://127.0.0.1:$(port S3_PORT)
  mkdir -p "$dir/data"
  printf '%s\n' "s3proxy.endpoint=$endpoint" s3proxy.authorization=aws-v2-or-v4 \
    s3proxy.identity=millpond s3proxy.credential=millpond-secret \
    jclouds.provider=filesystem "jclouds.filesystem.basedir=$dir/data" >"$dir/server.properties"
  launch 'Started .*Server@' -cp "$cp" org.gaul.s3proxy.Main --properties
  printf 'export %s\n' "AWS_ENDPOINT_URL=$endpoint" AWS_ACCESS_KEY_ID=millpond AWS_SECRET_ACCESS_KEY=millpond-secret \
    AWS_REGION=us-east-1 AWS_EC2_METADATA_DISABLED=true >"$dir/env"
}
