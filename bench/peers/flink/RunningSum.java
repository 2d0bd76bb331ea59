import java.util.concurrent.atomic.AtomicLong;
import org.apache.flink.api.common.RuntimeExecutionMode;
import org.apache.flink.api.common.eventtime.WatermarkStrategy;
import org.apache.flink.api.common.functions.OpenContext;
import org.apache.flink.api.common.functions.RichMapFunction;
import org.apache.flink.api.common.state.ValueState;
import org.apache.flink.api.common.state.ValueStateDescriptor;
import org.apache.flink.api.common.typeinfo.Types;
import org.apache.flink.api.java.tuple.Tuple2;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.connector.file.src.FileSource;
import org.apache.flink.connector.file.src.reader.TextLineInputFormat;
import org.apache.flink.core.fs.Path;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;
import org.apache.flink.streaming.api.functions.sink.v2.DiscardingSink;

/** A running sum per key. Arguments: input folder, checkpoint folder, cores, state back end (hashmap or rocksdb). */
public class RunningSum {
  static final AtomicLong RECORDS = new AtomicLong();
  static final AtomicLong FIRST_RECORD_NS = new AtomicLong();
  static final AtomicLong LAST_RECORD_NS = new AtomicLong();

  public static void main(String[] args) throws Exception {
    Configuration conf = new Configuration();
    conf.setString("state.backend.type", args[3]);
    conf.setString("execution.checkpointing.dir", "file://" + args[1]);
    conf.setString("execution.checkpointing.interval", "1 s");
    conf.setString("execution.checkpointing.incremental", "true");
    conf.setString("taskmanager.memory.managed.size", "1 gb");
    conf.setString("pipeline.object-reuse", "true");
    for (String key : new String[] {
      "rest.address", "rest.bind-address", "jobmanager.rpc.address", "jobmanager.bind-host", "taskmanager.host", "taskmanager.bind-host"
    }) {
      conf.setString(key, "127.0.0.1");
    }
    StreamExecutionEnvironment env = StreamExecutionEnvironment.createLocalEnvironment(Integer.parseInt(args[2]), conf);
    env.setRuntimeMode(RuntimeExecutionMode.STREAMING);
    FileSource<String> files = FileSource.forRecordStreamFormat(new TextLineInputFormat(), new Path(args[0])).build();
    env.fromSource(files, WatermarkStrategy.noWatermarks(), "lines")
        .map(line -> {
          int comma = line.indexOf(',');
          return Tuple2.of(line.substring(0, comma), Long.parseLong(line, comma + 1, line.length(), 10));
        })
        .returns(Types.TUPLE(Types.STRING, Types.LONG))
        .keyBy(pair -> pair.f0, Types.STRING)
        .map(new Add())
        .sinkTo(new DiscardingSink<>());
    env.execute();
    System.out.printf("{\"records\":%s,\"seconds\":%s}%n", RECORDS.get(), (LAST_RECORD_NS.get() - FIRST_RECORD_NS.get()) / 1e9);
  }

  static class Add extends RichMapFunction<Tuple2<String, Long>, Long> {
    private transient ValueState<Long> state;
    private long records;

    @Override
    public void open(OpenContext context) {
      state = getRuntimeContext().getState(new ValueStateDescriptor<>("sums", Types.LONG));
    }

    @Override
    public Long map(Tuple2<String, Long> pair) throws Exception {
      if (records++ == 0) FIRST_RECORD_NS.compareAndSet(0, System.nanoTime());
      // Reading the clock on every record would slow the peer down.
      if ((records & 1023) == 0) LAST_RECORD_NS.accumulateAndGet(System.nanoTime(), Math::max);
      Long before = state.value();
      long sum = (before == null ? 0 : before) + pair.f1;
      state.update(sum);
      return sum;
    }

    @Override
    public void close() {
      RECORDS.addAndGet(records);
    }
  }
}
