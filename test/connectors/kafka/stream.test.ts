// What needs no broker. The *.servers.ts files have the rest.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { kafkaStream, offsetRanges } from '../../../src/connectors/kafka/index.js';
import { BATCH, committedBatches } from '../../../src/connectors/kafka/protocol/batches.js';
import { clientOptionsOf } from '../../../src/connectors/kafka/protocol/client-options.js';
import { RecordReader } from '../../../src/connectors/kafka/protocol/records.js';
import { StreamingContext } from '../../../src/index.js';
import { thrownBy } from '../../support/jobs.js';

test.each([
  [{ brokers: 'localhost:9092' }, 'option brokers'],
  [{ brokers: [] }, 'option brokers'],
  [{ brokers: ['ann:SECRET@localhost:9092'] }, 'option brokers'],
  [{ brokers: ['localhost:99999'] }, 'option brokers'],
  [{ topics: 'orders' }, 'option topics'],
  [{ topics: ['a/b'] }, 'option topics'],
  [{ topic: 'orders' }, "no option 'topic'"],
  [{ startingOffsets: 'first' }, 'option startingOffsets'],
  [{ startingOffsets: { orders: { 0: -1n } } }, 'option startingOffsets'],
  [{ startingOffsets: { orders: new Map([[0, 1n]]) } }, 'option startingOffsets'],
  [{ startingOffsets: { order: { 0: 1n } } }, "'order', which is not in topics"],
  [{ maxRatePerPartition: 0 }, 'option maxRatePerPartition'],
  [{ onDataLoss: 'ignore' }, 'option onDataLoss'],
  [{ valueDecoder: 'json' }, 'option valueDecoder'],
  [{ sasl: { mechanism: 'plain', username: 'ann', password: 'SECRET' } }, 'option sasl'],
  [{ sasl: 'ann:SECRET' }, 'option sasl'],
  [{ tls: 'SECRET' }, 'option tls'],
  [{ tls: { key: 'SECRET' } }, 'option tls'],
])('the options %o are refused by name, and no secret is quoted', (options, named) => {
  const ssc = new StreamingContext({ batchInterval: 1000 });
  const error = thrownBy(() => kafkaStream(ssc, { brokers: ['127.0.0.1:9092'], topics: ['orders'], ...options }));
  expect(error).toMatchObject({ code: 'INVALID_ARGUMENT', message: expect.stringContaining(named) });
  expect(error.message).not.toContain('SECRET');
});

test('what is not a context, or not a batch, is refused', () => {
  expect(thrownBy(() => kafkaStream({ sasl: 'SECRET' })).message).toBe(
    'The first argument of kafkaStream() must be a StreamingContext.',
  );
  expect(thrownBy(() => offsetRanges([])).code).toBe('INVALID_ARGUMENT');
});

test("addresses may be IPv6 or lack a port, and TLS sends the server's name unless that is an address", () => {
  const of = (brokers) => clientOptionsOf('the test', { brokers, tls: true });
  expect(of(['[::1]:19092'])).toMatchObject({
    bootstrapBrokers: [{ host: '::1', port: 19_092 }],
    tlsServerName: false,
  });
  expect(of(['kafka'])).toMatchObject({ bootstrapBrokers: [{ host: 'kafka', port: 9092 }], tlsServerName: true });
});

test('a varint of any size and sign is read exactly', () => {
  fc.assert(
    fc.property(fc.bigInt(-(2n ** 52n), 2n ** 52n), fc.nat(52), (wide, shift) => {
      const value = wide >> BigInt(shift);
      const bytes = [];
      let rest = value < 0n ? -2n * value - 1n : 2n * value;
      for (; rest > 127n; rest >>= 7n) bytes.push(Number(rest & 127n) | 128);
      const reader = new RecordReader('t', 0, Buffer.of(...bytes, Number(rest), 0xff));
      expect([reader.varint(), reader.at]).toEqual([Number(value), bytes.length + 1]);
    }),
  );
});

/** Each step is one batch of one offset. Transactions still open at the end are committed. */
function logOf(steps) {
  const [log, aborted, open] = [[], [], new Map()];
  for (const [producer, action] of steps) {
    const isMarker = action === 'commit' || action === 'abort';
    if (isMarker && !open.has(producer)) continue;
    const entry = { offset: log.length, isVisible: !isMarker, bytes: Buffer.alloc(BATCH.records + 9) };
    const { bytes, offset } = entry;
    bytes.writeBigInt64BE(BigInt(offset));
    bytes.writeInt32BE(bytes.length - BATCH.leaderEpoch, BATCH.length);
    bytes[BATCH.magic] = 2;
    bytes.writeInt16BE(isMarker ? 0x30 : action === 'send' ? 0x10 : 0, BATCH.attributes);
    bytes.writeBigInt64BE(BigInt(producer), BATCH.producerId);
    bytes.writeInt32BE(1, BATCH.count);
    bytes[bytes.length - 1] = Number(action === 'commit');
    log.push(entry);
    if (action === 'send') open.set(producer, [...(open.get(producer) ?? []), entry]);
    if (action === 'abort') {
      aborted.push({ producerId: BigInt(producer), firstOffset: open.get(producer)[0].offset, marker: offset });
      for (const sent of open.get(producer)) sent.isVisible = false;
    }
    if (isMarker) open.delete(producer);
  }
  return { log, aborted };
}

test('only committed batches are seen, wherever fetches begin and are cut short', () => {
  const step = fc.tuple(fc.nat(2), fc.constantFrom('send', 'send', 'plain', 'commit', 'abort'));
  const steps = fc.array(step, { minLength: 10, maxLength: 40 });
  fc.assert(
    fc.property(steps, fc.nat(10), fc.integer({ min: 70, max: 1500 }), (steps, start, replyBytes) => {
      const { log, aborted } = logOf(steps);
      const seen = [];
      for (let from = start; from < log.length; ) {
        const reply = Buffer.concat(log.slice(from).map(({ bytes }) => bytes)).subarray(0, replyBytes);
        const overlapping = aborted.filter(({ marker }) => marker >= from);
        const { batches, until } = committedBatches('t', from, reply, overlapping);
        expect(until).toBeGreaterThan(from);
        seen.push(...batches.map(({ baseOffset }) => baseOffset));
        from = until;
      }
      expect(seen).toEqual(log.slice(start).flatMap(({ isVisible, offset }) => (isVisible ? offset : [])));
    }),
  );
});
