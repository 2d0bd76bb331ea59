import { execFile } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect } from 'vitest';
import { tempDir } from './cleanup.js';
import { until } from './jobs.js';
import { cli, dumped, fixture, startCli } from './processes.js';

const SERVICES = fileURLToPath(new URL('../../scripts/services', import.meta.url));

/** Starts or stops a server of the test's own, on ports of its own, and resolves to its variables. */
export async function services(action, name, dir) {
  const own = Object.entries(process.env).filter(([variable]) => !/^KAFKA_.*PORT$/.test(variable));
  const env = { ...Object.fromEntries(own), XDG_CACHE_HOME: process.env.KAFKA_CACHE_HOME };
  const { stdout } = await promisify(execFile)(SERVICES, [action, name, dir], { env });
  return Object.fromEntries([...stdout.matchAll(/(\w+)=(\S+)/g)].map(([, variable, value]) => [variable, value]));
}

/** A real job that sums a topic, beside the sums that it should reach. */
export function sumsOf(stream) {
  let seed = Number(process.env.SEED ?? 1);
  const below = (bound) => {
    seed = (seed * 48_271) % 2_147_483_647;
    return seed % bound;
  };
  const dir = tempDir();
  const [location, journal] = [join(dir, 'checkpoint'), join(dir, 'journal')];
  const sums = new Map();
  const start = (more = {}, flags = []) => {
    const settings = JSON.stringify({ stream, journal, ...more });
    return startCli(['run', fixture('kafka-sum-job.mjs'), '--checkpoint', location, ...flags, '--', settings]);
  };
  const lines = () => (existsSync(journal) ? readFileSync(journal, 'utf8').split('\n').slice(0, -1) : []);
  const deliveries = () => [...new Set(lines())].map((line) => JSON.parse(line));
  const self = {
    below,
    start,
    sent: 0,
    delivered: () => deliveries().reduce((sum, { records }) => sum + records, 0),
    repeated: () => lines().length - deliveries().length,
    /** Messages that count, to be sent. */
    messages: (count) =>
      Array.from({ length: count }, () => {
        const [key, amount] = [`k${below(50)}`, 1 + below(100)];
        sums.set(key, (sums.get(key) ?? 0) + amount);
        self.sent++;
        return { key, value: String(amount) };
      }),
    async caughtUp(job) {
      await until(() => self.delivered() >= self.sent || job.child.exitCode !== null, 'the rest').catch(() => {});
      expect(self.delivered(), job.stderr).toBe(self.sent);
    },
    /** Reads the rest, checks every sum and delivery, and resolves to the last offsets by partition. */
    async check() {
      expect(await start({}, ['--once']).ended).toMatchObject({ code: 0 });
      expect(await dumped(location, 'sums')).toEqual(sums);
      expect(await cli(['verify', location])).toMatchObject({ code: 0 });
      // A batch that came twice came the same, and each began where the last had ended.
      expect(new Set(deliveries().map(({ time }) => time)).size).toBe(deliveries().length);
      expect(self.delivered()).toBe(self.sent);
      const offsets = {};
      for (const [partition, from, until] of deliveries().flatMap(({ ranges }) => ranges)) {
        expect(from).toBe(offsets[partition] ?? from);
        offsets[partition] = until;
      }
      return offsets;
    },
  };
  return self;
}
