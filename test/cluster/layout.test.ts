import { describe, expect, it } from 'vitest';
import { ClusterMember } from '../../src/cluster/index.js';
import { layOut } from '../../src/cluster/layout/layout.js';
import { newCluster } from '../../src/cluster/layout/record.js';
import { ownerOf } from '../../src/cluster/layout/routing.js';
import { cutIntoStages, fingerprintOf } from '../../src/cluster/layout/stages.js';
import { kafkaStream } from '../../src/connectors/kafka/index.js';
import { StreamingContext } from '../../src/index.js';
import { failureOf, sumSpec, sumValues, thrownBy } from '../support/jobs.js';

const add = (a, b) => a + b;

/** `define` gets a function from topics to their pairs. Nothing connects. */
function contextOf(define) {
  const ssc = new StreamingContext({ batchInterval: 1000 });
  const read = (...topics) => kafkaStream(ssc, { brokers: ['127.0.0.1:1'], topics }).map(({ key }) => [key, 1]);
  define(read, ssc).print();
  return ssc;
}

const stagesOf = (define) => cutIntoStages(contextOf(define).compile());
const outline = (define) => stagesOf(define).map(({ nodes }) => nodes.map(({ step }) => step.operator).join(' '));

describe('stages', () => {
  it('begin at a keyed step, unless its keys are in place', () => {
    expect(outline((read) => read('a').reduceByKey(add).mapValues(Number).updateStateByKey(sumValues))).toEqual([
      'kafkaStream map',
      'reduceByKey mapValues updateStateByKey print',
    ]);
    expect(outline((read) => read('a').mapWithState(sumSpec()).groupByKey().countByValue())).toEqual([
      'kafkaStream map',
      'mapWithState',
      'groupByKey',
      'countByValue print',
    ]);
  });

  it('are one for each topic, which all send through a union', () => {
    const stages = stagesOf((read) => read('a', 'b').union(read('b')).mapWithState(sumSpec()));
    expect(stages.map(({ topic, nodes }) => [topic, nodes.length])).toEqual([
      ['a', 3],
      ['b', 5],
      [undefined, 2],
    ]);
    expect(stages[2].senders).toEqual(stages.slice(0, 2));
  });

  const fixed = (ssc) => ssc.parallelize([['k', 1]]);
  const inTransform = (fn) => (read, ssc) => read('a').transform((rdd) => fn(rdd, fixed(ssc)));

  it.each([
    ['count-1', (read) => read('a').count()],
    ['reduce-1', (read) => read('a').reduce(add)],
    ['join-1', (read) => read('a').join(read('b'))],
    ['cogroup-1', (read) => read('a').cogroup(read('b'))],
    ['transformWith-1', (read) => read('a').transformWith(read('b'), (rdd) => rdd)],
    ['The window step last', (read) => read('a').window(2000, 1000, { name: 'last' })],
    ['countByWindow-1', (read) => read('a').countByWindow(2000)],
    ['socketTextStream-1', (_, ssc) => ssc.socketTextStream('127.0.0.1', 1)],
    ['The eventTime of mapWithState-1', (read) => read('a').mapWithState(sumSpec({ eventTime: { of: Number } }))],
    [
      'reduceByKey-1',
      (read) =>
        read('a')
          .updateStateByKey(sumValues)
          .map(([, n]) => [n, 1])
          .reduceByKey(add),
    ],
    ['countByValue-1', (read) => read('a').mapWithState(sumSpec()).stateSnapshots().countByValue()],
    [
      'groupByKey-1',
      (read) =>
        read('a')
          .reduceByKeyAndWindow(add, 2000)
          .map((pair) => pair)
          .groupByKey(),
    ],
    ['sortBy() in transform-1', inTransform((rdd) => rdd.sortBy(String))],
    ['count() in transform-1', inTransform((rdd) => (rdd.count() > 5 ? rdd : rdd.filter(Boolean)))],
    ['collect() in transform-1', inTransform((rdd) => rdd.collect() && rdd)],
    ['rightOuterJoin() in transform-1', inTransform((rdd, other) => rdd.rightOuterJoin(other))],
    ['leftOuterJoin() in transform-1', inTransform((rdd, other) => other.leftOuterJoin(rdd))],
    ['join() in transform-1', inTransform((rdd) => rdd.join(rdd.mapValues(String)))],
    ['union() with fixed data in transform-1', inTransform((rdd, other) => other.union(rdd))],
    ['The fixed data that transform-1 returns', inTransform((_, other) => other)],
  ])('refuse %s by name, before the location or a broker is touched', async (name, define) => {
    const location = { location: 'nowhere', takesOver: true, within: () => location, open: () => expect.unreachable() };
    const error = await failureOf(new ClusterMember(location, () => contextOf(define)).start());
    expect(error.code).toBe('INVALID_JOB');
    expect(error.message.slice(0, error.message.indexOf(' cannot be shared out'))).toBe(name);
  });

  it('take joins with fixed data on either side', () => {
    const joins = (rdd, other) => other.rightOuterJoin(rdd.leftOuterJoin(other).subtractByKey(other).join(other));
    expect(stagesOf(inTransform(joins))).toHaveLength(1);
  });

  it('have a fingerprint that goes by the steps, and not by their code', () => {
    const printOf = (define) => fingerprintOf(contextOf(define).compile());
    const base = printOf((read) => read('a').reduceByKey(add).updateStateByKey(sumValues));
    expect(
      printOf((read) =>
        read('a')
          .reduceByKey(Math.max)
          .updateStateByKey(() => 1),
      ),
    ).toBe(base);
    const others = [
      (read) => read('b').reduceByKey(add).updateStateByKey(sumValues),
      (read) => read('a').updateStateByKey(sumValues),
      (read) => read('a').reduceByKey(add).updateStateByKey(sumValues, { name: 'sums' }),
      (read) => read('a').reduceByKey(add).updateStateByKey(sumValues, { schemaVersion: 2 }),
    ];
    expect(others.map(printOf)).not.toContain(base);
  });
});

describe('a layout', () => {
  const layoutOf = (define, cluster = newCluster('here', 'id', 2)) => {
    const stages = stagesOf(define);
    return layOut(cluster, { location: 'here', stages, sizes: stages.map(() => 2), dropState: [] });
  };
  const sums = (pairs, name) => pairs.updateStateByKey(sumValues, { name });

  it('gives ids that are safe in a path, differ beyond case, and are found again', () => {
    const define = (read) =>
      read('Sums')
        .mapWithState(sumSpec({ name: 'sums' }))
        .mapWithState(sumSpec({ name: '../é' }));
    const { cluster, stages } = layoutOf(define);
    expect(stages.map(({ id }) => id)).toEqual(['Sums', 'sums_', '_.__']);
    expect(layoutOf(define, cluster).cluster).toEqual(cluster);
  });

  it('keeps a state in its tasks when another is put ahead of it, and refuses to part the two', () => {
    const { cluster } = layoutOf((read) => sums(read('a'), 'second'));
    const both = layoutOf((read) => sums(sums(read('a'), 'first'), 'second'), cluster);
    expect(both.stages[1]).toMatchObject({ id: 'second', states: ['second', 'first'] });
    const parted = (read) => sums(read('a'), 'first').union(sums(read('a'), 'second'));
    const renamed = {
      ...both.cluster,
      stages: both.cluster.stages.map((one) => (one.topic ? { ...one, states: [] } : one)),
    };
    expect(thrownBy(() => layoutOf(parted, renamed)).message).toMatch(/'second' in other tasks/);
  });
});

it('gives each key a task that no release may change', () => {
  const keys = ['', 'a', 'é', 1, '1', 7n, true, ['a', 1], { b: 1, a: 2 }, { a: 2, b: 1 }];
  expect(keys.map((key) => ownerOf(key, 1000))).toEqual([544, 317, 653, 193, 156, 117, 58, 299, 458, 458]);
});

it.each([
  ['./checkpoint', /cannot share.*s3:\/\/.*--workers N/],
  ['memory://shared', /cannot share/],
  ['level://checkpoint', /cannot hold a cluster's tasks.*millpond copy/],
])('refuses %s, which other machines cannot reach', (location, message) => {
  expect(thrownBy(() => new ClusterMember(location, () => {})).message).toMatch(message);
});
