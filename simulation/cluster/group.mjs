/** Kafka's group protocol. What is shared out, and to whom, is left to the product's own `Claimant` and `shareOut`. */
import { isDeepStrictEqual } from 'node:util';
import { sleep } from '../../dist/base/clock.js';
import { Claimant, shareOut } from '../../dist/cluster/sharing.js';

export const SESSION_MS = 1000;

/** The broker's side. */
export class Coordinator {
  generation = 0;
  isStable = true;
  /** By seat, `{ claim, reply, answer, cancelExpiry }`. `answer` is set while it waits for the others to join. */
  #members = new Map();
  #world;

  constructor(world) {
    this.#world = world;
  }

  get names() {
    return this.isStable ? [...this.#members.values()].map(({ claim }) => claim.member) : undefined;
  }

  /** Resolves to `{ share, generation, isLeader }`, or to nothing if the seat must try again. */
  join(seat, claim) {
    if ([...this.#members.keys()].some((other) => other.protocol !== seat.protocol)) return undefined;
    const known = this.#members.get(seat);
    if (this.isStable && known?.reply.isLeader === false && isDeepStrictEqual(known.claim, claim)) return known.reply;
    known?.cancelExpiry?.();
    known?.answer?.();
    return new Promise((answer) => {
      this.#members.set(seat, { claim, answer });
      this.#rebalance();
    });
  }

  /** Whether that generation goes on. */
  heartbeat(seat, generation) {
    const member = this.#members.get(seat);
    if (member && !member.answer) this.#renew(seat, member);
    return member !== undefined && this.isStable && generation === this.generation;
  }

  remove(seat) {
    const member = this.#members.get(seat);
    if (!member) return;
    member.cancelExpiry?.();
    member.answer?.();
    this.#members.delete(seat);
    this.#rebalance();
  }

  /** The member is not told, and hears nothing from the group for that long. */
  evict(process, forMs) {
    const seat = [...this.#members.keys()].find((each) => each.process === process);
    if (!seat) return;
    process.trace(`is evicted, and hears nothing for ${forMs} ms`);
    this.#world.count('evictions of live members');
    seat.deafUntil = this.#world.now + forMs;
    this.remove(seat);
  }

  #renew(seat, member) {
    member.cancelExpiry?.();
    member.cancelExpiry = this.#world.after(SESSION_MS, () => {
      this.#world.trace(`the session of ${seat.process.name} ends`);
      if (seat.process.isAlive) this.#world.count('evictions of live members');
      this.remove(seat);
    });
  }

  #rebalance() {
    const all = [...this.#members];
    this.isStable = all.every(([, { answer }]) => answer);
    if (!this.isStable || all.length === 0) return;
    const generation = ++this.generation;
    const byId = all.toSorted(([a], [b]) => a.id - b.id);
    const claims = byId.map(([, { claim }]) => claim);
    const shares = shareOut(claims, all[0][0].once);
    this.#world.trace(`generation ${generation}: ${shares.map(({ tasks }, at) => `${claims[at].member} [${tasks}]`)}`);
    this.#world.count('rebalances');
    // Nobody can tell a killed member from a live one until its session ends, so those who meet it carry on its run.
    const runsOf = (seats) => seats.flatMap(([{ process }]) => process.onceRun ?? []);
    const begun = runsOf(all.filter(([, { claim }]) => claim.finished.length > 0));
    for (const run of runsOf(all)) run.from = Math.min(run.from, ...begun.map(({ from }) => from));
    for (const [rank, [seat, member]] of byId.entries()) {
      member.reply = { share: shares[rank], generation, isLeader: seat === all[0][0] };
      member.answer(member.reply);
      member.answer = undefined;
      this.#renew(seat, member);
    }
  }
}

/** The member's side, a `Group`. As if it had a thread of its own, views and changes pass in order but may be late. */
export class Seat {
  deafUntil = 0;
  #world;
  #kafka;
  #claimant;
  #tell;
  #toMember;
  #toGroup;
  #hasLeft = false;
  #news = new AbortController();

  constructor(world, kafka, process, { member, sizes, once, clusterId, location, era, graph }, tell) {
    this.process = process;
    this.once = once;
    this.protocol = [clusterId, location, era, graph, once].join();
    this.id = world.random.next();
    this.#world = world;
    this.#kafka = kafka;
    this.#claimant = new Claimant(member, sizes);
    this.#tell = tell;
    this.#toMember = this.#channel();
    this.#toGroup = this.#channel();
    world.background(this.#stay());
  }

  change(change) {
    this.#toGroup(() => {
      this.#claimant.change(change);
      this.#news.abort();
    });
  }

  async leave() {
    this.#hasLeft = true;
    await this.#ask('leave', () => this.#kafka.group.remove(this));
  }

  get #isOver() {
    return this.#hasLeft || !this.process.isAlive;
  }

  async #stay() {
    const { group } = this.#kafka;
    while (!this.#isOver) {
      const [claim, askedAt] = [this.#claimant.claim(), this.#world.now];
      const reply = await this.#ask('join', () => group.join(this, claim));
      if (!reply) {
        await this.process.sleep(100);
        continue;
      }
      const view = this.#claimant.accept(reply.share, reply.generation, reply.isLeader);
      this.#toMember(() => this.#isOver || this.#tell(view, askedAt));
      this.#news = new AbortController();
      const goesOn = () => !this.#isOver && !this.#claimant.hasNews;
      while (goesOn()) {
        await sleep(this.process.clock, SESSION_MS / 4, this.#news.signal);
        if (goesOn() && !(await this.#ask('heartbeat', () => group.heartbeat(this, reply.generation)))) break;
      }
    }
  }

  /** `undefined` if it fails. */
  async #ask(verb, effect) {
    if (this.deafUntil > this.#world.now) await this.process.sleep(this.deafUntil - this.#world.now);
    return this.#kafka.request(this.process, verb, effect).catch((error) => {
      if (error.code !== 'UNAVAILABLE') throw error;
    });
  }

  #channel() {
    const { random } = this.#world;
    let last = Promise.resolve();
    return (deliver) => {
      const delayMs = random.chance(3 * this.#kafka.mishaps) ? random.scale(20, 1500) : random.next();
      if (delayMs > 1) this.#world.count('late views and changes');
      last = this.#world.background(last.then(() => this.process.sleep(delayMs)).then(deliver));
    };
  }
}
