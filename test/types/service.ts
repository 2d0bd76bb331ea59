import { StreamingContext } from 'millpond';
import { createService } from 'millpond/service';
import { openStore } from 'millpond/state';
import { z } from 'zod';

const ssc = new StreamingContext({ batchInterval: 1000 });
ssc
  .httpStream('words')
  .map((word) => [word.toUpperCase(), 1])
  .updateStateByKey((ones, count: number = 0) => count + ones.length, { name: 'counts' });
const orders = ssc.httpStream('orders', { schema: z.object({ amount: z.number() }) });
orders.map((order) => order.amount.toFixed());
// @ts-expect-error The schema types the stream.
orders.map((order) => order.price);

export const handler: (request: Request) => Promise<Response> = createService(ssc, { token: 'secret' });
createService(await openStore('./data')).close();
