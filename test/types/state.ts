// Compiled against the built package, never run.
import { StateSpec, StreamingContext, seconds } from 'millpond';
import { inspect, restore } from 'millpond/admin';
import { openStore } from 'millpond/state';
import { z } from 'zod';

await using store = await openStore('./data', { stateBackend: 'leveldb' });
const balances = store.state<string, number>('balances');
balances.set('ann', (balances.get('ann') ?? 0) + 5);
const version: number = await store.commit({ positions: { orders: 42 } });
for await (const [key, value] of balances.entries({ prefix: 'a' })) console.log(key.length, value.toFixed(), version);

const cart = z.object({ items: z.array(z.string()) });
const carts = store.state('carts', { schema: cart, schemaVersion: 2, migrate: (item: string) => ({ items: [item] }) });
carts.get('ann')?.items.push('tea');
// @ts-expect-error the schema gives the type
carts.set('ann', { items: [1] });
store.state('links', { codec: { encode: (url: URL) => url.href, decode: (href: string) => new URL(href) } }).get('a')
  ?.host;

const clicks = new StreamingContext({ batchInterval: 1 }).queueStream([[['ann', { at: 1 }]]]);
clicks.updateStateByKey((_clicks, previous) => previous, { schema: cart }).map(([, { items }]) => items.join());
clicks.mapWithState(
  StateSpec.function((_user: string, _click: { at: number } | undefined, state) => state.get().items.length, {
    schema: cart,
    eventTime: { of: (click) => click.at, lateness: seconds(5) },
  }),
);

await restore('./data', { version: (await inspect('./data')).oldestVersion });
