// Version 3: the value becomes an object, and the products step is gone, so it needs `--drop-state products`.
import { StateSpec, StreamingContext, seconds } from 'millpond';
import { z } from 'zod';
import { readOrders } from './v1.js';

export default function createContext([inbox = './inbox']: string[] = []): StreamingContext {
  const ssc = new StreamingContext({ batchInterval: seconds(1) });
  const spec = StateSpec.function(
    (customer: string, cents: number | undefined, state) => {
      const { total, largest } = state.getOption() ?? { total: 0, largest: 0 };
      state.update({ total: total + Math.max(0, cents ?? 0), largest: Math.max(largest, cents ?? 0) });
      return [customer, state.get()];
    },
    {
      name: 'spent',
      schema: z.object({ total: z.number(), largest: z.number() }),
      schemaVersion: 2,
      migrate: (total: number) => ({ total, largest: 0 }),
    },
  );
  readOrders(ssc, inbox)
    .map((order) => [order.customer, order.cents])
    .mapWithState(spec)
    .print();
  return ssc;
}
