// Drops the clicks of blocked users, by joining each batch with fixed data. Input is CSV with the columns user and ad.
//   millpond run examples/block-list.ts --checkpoint ./checkpoint -- ./clicks mallory trudy
import { StreamingContext, seconds } from 'millpond';

interface Click {
  user: string;
  ad: string;
}

export default function createContext([folder = './clicks', ...users]: string[] = []): StreamingContext {
  const ssc = new StreamingContext({ batchInterval: seconds(1) });
  const blocked = ssc.parallelize(users).map((user) => [user, true]);
  ssc
    .fileStream<Click>(folder, { format: 'csv' })
    .map(({ user, ad }) => [user, ad])
    .transform((clicks) => clicks.leftOuterJoin(blocked).filter(([, [, isBlocked]]) => !isBlocked))
    .map(([user, [ad]]) => `${user} clicked ${ad}`)
    .print();
  return ssc;
}
