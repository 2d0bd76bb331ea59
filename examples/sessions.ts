// Visits to a web site, from its access log in the common or combined format. A visit ends after 30 minutes without a
// request, by the log's own times, so last week's log gives last week's visits.
//   millpond run examples/sessions.ts --checkpoint ./checkpoint -- '/var/log/nginx/access.log*'
import { minutes, type State, StateSpec, StreamingContext, seconds } from 'millpond';

interface Visit {
  start: number;
  end: number;
  requests: number;
}

// 203.0.113.7 - - [05/Mar/2024:10:00:00 +0100] "GET / HTTP/1.1" 200 512
const REQUEST = /^(\S+) \S+ \S+ \[(\d+)\/(\w+)\/(\d+):([^\]]+)\]/;

/** A line that is no request gets the time NaN, which makes it a bad record. */
function parse(line: string): [client: string, time: number] {
  const [, client = '', day, month, year, clock] = REQUEST.exec(line) ?? [];
  return [client, Date.parse(`${day} ${month} ${year} ${clock}`)];
}

function track(client: string, time: number | undefined, state: State<Visit>): string | undefined {
  if (time === undefined) {
    const { start, end, requests } = state.get();
    return `${client} came at ${new Date(start).toISOString()}, stayed ${(end - start) / 1000} s, requests: ${requests}`;
  }
  const { start, end, requests } = state.getOption() ?? { start: time, end: time, requests: 0 };
  state.update({ start: Math.min(start, time), end: Math.max(end, time), requests: requests + 1 });
  return undefined;
}

export default function createContext([logs = './logs']: string[] = []): StreamingContext {
  const ssc = new StreamingContext({ batchInterval: seconds(1) });
  ssc
    // What rotation compresses has been read before.
    .textFileStream(logs, { filter: (path) => !path.endsWith('.gz') })
    .map(parse)
    .mapWithState(
      StateSpec.function(track, {
        name: 'visits',
        timeout: minutes(30),
        eventTime: { of: (time) => time, lateness: seconds(10) },
        onBadRecord: 'skip',
      }),
    )
    .foreachRDD((visits) => visits.foreach((visit) => console.log(visit)));
  return ssc;
}
