import java.io.File;
import java.util.Arrays;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.spark.SparkConf;
import org.apache.spark.api.java.Optional;
import org.apache.spark.api.java.function.Function3;
import org.apache.spark.streaming.Durations;
import org.apache.spark.streaming.State;
import org.apache.spark.streaming.StateSpec;
import org.apache.spark.streaming.api.java.JavaStreamingContext;
import org.apache.spark.util.ManualClock;
import scala.Tuple2;

/** A running sum per key with mapWithState. Arguments: input folder, checkpoint folder, cores. */
public class RunningSum {
  static final Semaphore BATCHES_DONE = new Semaphore(0);
  static final AtomicLong RECORDS = new AtomicLong();

  public static void main(String[] args) throws Exception {
    File[] files = new File(args[0]).listFiles();
    Arrays.sort(files);
    JavaStreamingContext ssc = define(args[0], args[1], Integer.parseInt(args[2]));

    // A manual clock and one file per tick make the batches run back to back, with no idle time.
    ManualClock clock = (ManualClock) ssc.ssc().scheduler().clock();
    for (int i = 0; i < files.length; i++) files[i].setLastModified(i * 1000L + 500);
    ssc.start();
    long start = System.nanoTime();
    double[] batchMs = new double[files.length];
    for (int i = 0; i < files.length; i++) {
      long batchStart = System.nanoTime();
      clock.advance(1000);
      BATCHES_DONE.acquire();
      batchMs[i] = (System.nanoTime() - batchStart) / 1e6;
    }
    System.out.printf("{\"records\":%s,\"seconds\":%s,\"batchMs\":%s}%n",
        RECORDS.get(), (System.nanoTime() - start) / 1e9, Arrays.toString(batchMs));
    Runtime.getRuntime().halt(0);
  }

  static JavaStreamingContext define(String input, String checkpoint, int cores) {
    SparkConf conf = new SparkConf()
        .setMaster("local[" + cores + "]")
        .setAppName("running-sum")
        .set("spark.driver.host", "127.0.0.1")
        .set("spark.driver.bindAddress", "127.0.0.1")
        .set("spark.ui.enabled", "false")
        .set("spark.log.level", "ERROR")
        .set("spark.serializer", "org.apache.spark.serializer.KryoSerializer")
        .set("spark.streaming.clock", ManualClock.class.getName());
    JavaStreamingContext ssc = new JavaStreamingContext(conf, Durations.seconds(1));
    ssc.checkpoint(checkpoint);
    Function3<String, Optional<Long>, State<Long>, Long> add = (key, amount, state) -> {
      long sum = (state.exists() ? state.get() : 0L) + amount.get();
      state.update(sum);
      return sum;
    };
    ssc.textFileStream(input)
        .mapToPair(line -> {
          int comma = line.indexOf(',');
          return new Tuple2<>(line.substring(0, comma), Long.parseLong(line, comma + 1, line.length(), 10));
        })
        .mapWithState(StateSpec.function(add).numPartitions(cores))
        .foreachRDD(rdd -> {
          RECORDS.addAndGet(rdd.count());
          BATCHES_DONE.release();
        });
    return ssc;
  }
}
