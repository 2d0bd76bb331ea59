import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished } from 'vitest';
import { tempDir } from './cleanup.js';
import { dumped, fixture } from './processes.js';

/** One in a hundred is poison, of three kinds. */
export function ordersOf(count, from = 0) {
  return Array.from({ length: count }, (_, rank) => {
    const id = from + rank;
    const order = { id, key: `user ${id % 7}`, amount: 1 + (id % 5) };
    if (id % 100 !== 50) return JSON.stringify(order);
    return [`{"id":${id},`, JSON.stringify({ ...order, amount: null }), JSON.stringify({ id, amount: 1 })][id % 3];
  });
}

/** It fails a fifth of its calls, some after it has taken the record, and all while `isDown`. */
export async function startWebhook() {
  const hook = { isDown: false, calls: 0, idsOf: new Map(), taken: new Set() };
  const server = createServer(async (request, response) => {
    const { id } = JSON.parse((await text(request).catch(() => '')) || '{}');
    if (id === undefined) return;
    hook.idsOf.set(id, new Set(hook.idsOf.get(id)).add(request.headers.id));
    const fails = hook.isDown || ++hook.calls % 5 === 0;
    if (!fails) hook.taken.add(id);
    response.writeHead(fails ? 500 : 204).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return Object.assign(hook, { url: `http://127.0.0.1:${server.address().port}/` });
}

/** The job of `bad-days-job.mjs`, and the check of all that it leaves. */
export function badDays(settings) {
  const dir = tempDir();
  const [location, table, dead] = ['checkpoint', 'table', 'dead'].map((name) => join(dir, name));
  const linesOf = (path) =>
    existsSync(path) ? readFileSync(path, 'utf8').split('\n').filter(Boolean).map(JSON.parse) : [];
  const letters = () =>
    (existsSync(dead) ? readdirSync(dead) : [])
      .filter((name) => name.startsWith('letters-'))
      .flatMap((name) => linesOf(join(dead, name, 'part-00000')));
  return {
    location,
    rows: () => [...new Map(linesOf(table).reverse()).values()].flat(),
    letters,
    argsWith: (...flags) => [
      ...['run', fixture('bad-days-job.mjs'), '--checkpoint', location, '--dead-letters', join(dead, 'letters')],
      ...[...flags, '--', JSON.stringify({ table, ...settings })],
    ],
    async check(count, hook) {
      const ids = Array.from({ length: count }, (_, id) => id);
      const [good, bad] = [ids.filter((id) => id % 100 !== 50), ids.filter((id) => id % 100 === 50)];
      const ascending = (some) => [...some].sort((a, b) => a - b);
      const rows = this.rows();
      expect(ascending(rows.map(({ id }) => id))).toEqual(good);
      const totals = new Map();
      for (const { key, charged } of rows) {
        const { sum = 0, count: seen = 0 } = totals.get(key) ?? {};
        totals.set(key, { sum: sum + charged, count: seen + 1 });
      }
      expect(await dumped(location, 'totals')).toEqual(totals);
      expect(ascending(letters().map(({ record }) => record[1].id ?? Number(/\d+/.exec(record))))).toEqual(bad);
      expect(ascending(hook.taken)).toEqual(good);
      const deliveryIds = [...hook.idsOf.values()].flatMap((each) => [...each]);
      expect([deliveryIds.length, new Set(deliveryIds).size]).toEqual([good.length, good.length]);
    },
  };
}
