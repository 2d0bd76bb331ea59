import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Claimant, shareOut, slotOf } from '../../src/cluster/sharing.js';

/** One generation, in which each member closes what it was not given. Returns each one's tasks. */
function rebalance(members, generation, once = false) {
  const claims = members.map((member) => member.claim());
  const shares = shareOut(claims, once);
  for (const [rank, member] of members.entries()) {
    const { tasks } = member.accept(shares[rank], generation, rank === 0);
    for (const slot of tasks) {
      const others = claims.filter((claim, other) => other !== rank && slot in claim.held);
      expect(others, `${slot} is given while another has it open`).toEqual([]);
    }
    for (const released of Object.keys(claims[rank].held)) if (!tasks.includes(released)) member.change({ released });
  }
  return shares.map(({ tasks }) => tasks.toSorted());
}

const spread = (counts) => Math.max(...counts) - Math.min(...counts);

it('settles, however members come and go, on every task once and every stage even', () => {
  const sizesOf = fc.array(fc.integer({ min: 1, max: 9 }), { minLength: 1, maxLength: 3 });
  const comings = fc.array(fc.option(fc.nat(), { freq: 2 }), { maxLength: 12 });
  const property = fc.property(sizesOf, comings, (sizes, events) => {
    const members = [];
    let generation = 0;
    for (const leaving of [null, ...events]) {
      if (leaving === null || members.length === 1) members.unshift(new Claimant('m', sizes));
      else members.splice(leaving % members.length, 1);
      let tasks = rebalance(members, ++generation);
      for (let rounds = 1; members.some(({ hasNews }) => hasNews); rounds++) {
        expect(rounds).toBeLessThanOrEqual(sizes.length + 1);
        tasks = rebalance(members, ++generation);
      }
      const all = sizes.flatMap((size, stage) => Array.from({ length: size }, (_, at) => slotOf(stage, at)));
      expect(tasks.flat().sort()).toEqual(all.sort());
      expect(spread(tasks.map((own) => own.length))).toBeLessThanOrEqual(1);
      for (const stage of sizes.keys()) {
        expect(spread(tasks.map((own) => own.filter((slot) => slot.startsWith(`${stage}/`)).length))).toBeLessThan(2);
      }
      expect(rebalance(members, ++generation)).toEqual(tasks);
    }
  });
  fc.assert(property, { numRuns: 150, seed: 11 });
});

it('leaves a task with its new holder when an evicted member comes back and claims it', () => {
  const claim = (held) => ({ member: 'm', sizes: [2], held, finished: [] });
  const shares = shareOut([claim({ '0/0': 3, '0/1': 3 }), claim({ '0/0': 5 }), claim({ '0/1': 5 })], false);
  expect(shares.map(({ tasks }) => tasks)).toEqual([[], ['0/0'], ['0/1']]);
});

it('gives a job that runs once one stage at a time, and goes by the most partitions that any member has seen', () => {
  const members = [new Claimant('a', [1, 1]), new Claimant('b', [2, 1])];
  expect(rebalance(members, 1, true)).toEqual([['0/0'], ['0/1']]);
  members[0].change({ released: '0/0', finished: '0/0' });
  expect(rebalance(members, 2, true)).toEqual([[], ['0/1']]);
  members[1].change({ released: '0/1', finished: '0/1' });
  expect(rebalance(members.slice(1), 3, true)).toEqual([['1/0']]);
});

it('keeps an added partition when the only member that had seen it leaves', () => {
  const members = [new Claimant('a', [1, 1]), new Claimant('b', [2, 1])];
  rebalance(members, 1);
  expect(rebalance(members.slice(0, 1), 2)).toEqual([['0/0', '0/1', '1/0']]);
});
