// Visits to a web site, from its access log in the common or combined format. A visit ends after 30 minutes without a
// request, by the log's own times, so last week's log gives last week's visits.
//   millpond run examples/sessions.ts --checkpoint ./checkpoint -- '/var/log/nginx/access.log*'
import { aggregators, minutes, StreamingContext, seconds, session } from 'millpond';

const GAP = minutes(30);

// 203.0.113.7 - - [05/Mar/2024:10:00:00 +0100] "GET / HTTP/1.1" 200 512
const REQUEST = /^(\S+) \S+ \S+ \[(\d+)\/(\w+)\/(\d+):([^\]]+)\]/;

/** A line that is no request gets the time NaN, which makes it a bad record. */
function parse(line: string): { client: string; time: number } {
  const [, client = '', day, month, year, clock] = REQUEST.exec(line) ?? [];
  return { client, time: Date.parse(`${day} ${month} ${year} ${clock}`) };
}

export default function createContext([logs = './logs']: string[] = []): StreamingContext {
  const ssc = new StreamingContext({ batchInterval: seconds(1) });
  ssc
    .textFileStream(logs)
    .map(parse)
    .withEventTime(({ time }) => time, { delay: seconds(10), onBadRecord: 'skip' })
    .keyBy(({ client }) => client)
    .aggregate(session(GAP), aggregators.count(), { name: 'visits' })
    // A session ends one gap after its last record.
    .map(({ key, start, end, value }) => {
      return `${key} came at ${new Date(start).toISOString()}, stayed ${(end - GAP - start) / 1000} s, requests: ${value}`;
    })
    .foreachRDD((visits) => visits.foreach((visit) => console.log(visit)));
  return ssc;
}
