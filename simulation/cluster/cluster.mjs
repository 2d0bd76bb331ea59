import { FAULT_KINDS } from '../lives.mjs';
import { Input } from './input.mjs';
import { Kafka } from './kafka.mjs';
import { Members } from './members.mjs';
import { Operator } from './operator.mjs';
import { BATCH_MS, randomRecipe } from './recipe.mjs';
import { Reference } from './reference.mjs';

const MEMBERS_MAX = 4;
const PARTITIONS_MAX = 4;
/** How long the members have to settle down and catch up, once the faults have stopped. */
const CALM_MS_MAX = 60_000;
/** Where a fault may strike, and within how many such calls. */
const MOMENTS = [
  [undefined, 60],
  [undefined, 400],
  [/^kafka send/, 4],
  [/^output/, 6],
  [/^create tasks.*pond\.log|^sync .*tasks.*pondlog/, 16],
  [/^create pond\.log|^sync \/var\/\w+\/[^/]*pondlog/, 5],
  [/^\w+ (tasks.*)?pond\.writer|^mkdir/, 30],
];

/** One run of a job that is shared out: storms of faults, with full stops between them, and a calm at the end. */
export class Cluster {
  #site;
  #world;
  #kafka;
  #operator;
  #input;
  #reference;
  #members;

  constructor(site) {
    const { world } = site;
    const recipe = randomRecipe(world.random);
    world.trace(JSON.stringify(recipe));
    const kafka = new Kafka(world);
    const input = new Input(site, kafka, recipe);
    const reference = new Reference(world, input, recipe);
    this.#members = new Members({ site, kafka, input, reference });
    this.#operator = new Operator(site, reference);
    [this.#site, this.#world, this.#kafka] = [site, world, kafka];
    [this.#input, this.#reference] = [input, reference];
  }

  async run() {
    const { random } = this.#world;
    const members = this.#members;
    if (random.chance(0.3)) await this.#liveAlone();
    for (let storms = random.pick([1, 1, 2, 2, 3]); storms > 0; storms--) {
      if (members.alive.length === 0) members.once = random.chance(0.2);
      await this.#storm();
      if (members.once) await this.#endOnce();
      else if (random.chance(0.2)) this.#site.losePower();
      else if (storms > 1 && !(this.#operator.hasSavepoint && random.chance(0.5))) await this.#maintain();
      if (this.#operator.hasSavepoint && random.chance(0.5)) await this.#restore();
    }
    await this.#settle();
    this.#input.isFlowing = false;
    await this.#calmUntil(() => this.#reference.owedRecord() ?? this.#reference.owedByTime());
    await this.#stopAll();
    if (random.chance(0.1)) await this.#operator.checkSound();
  }

  /** The job begins on one process, which may be stopped, killed, or still running when the first members come. */
  async #liveAlone() {
    const { random } = this.#world;
    const life = this.#members.startAlone();
    await this.#world.sleep(random.int(0, 4 * BATCH_MS));
    if (random.chance(0.3)) this.#addPartition();
    this.#world.count('moves from one process');
    const ending = random.pick(['stop', 'stop', 'kill', 'rival']);
    if (ending === 'kill') {
      life.process.fault = { kind: 'kill', at: life.process.calls + random.int(1, 12) };
      await Promise.race([life.process.struck, this.#world.sleep(2 * BATCH_MS)]);
      life.process.kill();
    } else if (ending === 'stop' || !this.#site.bucket) {
      life.stop(true);
      await life.ended;
      this.#members.mayBeUnfinished = !life.hasEndedWell;
      if (life.hasEndedWell && random.chance(0.3)) this.#operator.changeJob();
    }
  }

  async #storm() {
    const world = this.#world;
    const { random } = world;
    const members = this.#members;
    this.#site.mishaps = random.pick([0, 0, 0.005, 0.02]);
    this.#kafka.mishaps = random.pick([0, 0.02, 0.1]);
    const start = () => members.alive.length < MEMBERS_MAX && this.#arm(members.start(), 0.6);
    const evict = ({ process }) => this.#kafka.group.evict(process, random.scale(200, 3000));
    const blows = [
      ...[start, start, evict, evict],
      (life) => this.#arm(life, 1),
      (life) => this.#arm(life, 1),
      ({ process }) => process.kill(),
      ({ process }) => process.freeze(random.scale(300, 4000)),
      (life) => life.stop(random.chance(0.7)),
      () => this.#kafka.goDown(random.scale(50, 2500)),
      (life) => {
        this.#addPartition();
        if (random.chance(0.5)) evict(life);
      },
    ];
    for (let together = random.int(1, 3); together > 0; together--) start();
    for (const end = world.now + random.int(2 * BATCH_MS, 10 * BATCH_MS); world.now < end; ) {
      await world.sleep(random.scale(30, 1500));
      await this.#finishAlone();
      if (members.alive.length === 0) start();
      else random.pick(blows)(random.pick(members.alive));
    }
    this.#site.mishaps = this.#kafka.mishaps = 0;
    for (const { process } of members.alive) process.fault = undefined;
  }

  /** Sets a fault for one of the process's coming calls. */
  #arm({ process }, odds) {
    const { random } = this.#world;
    if (!random.chance(odds)) return;
    const [among, calls] = random.pick(MOMENTS);
    const kind = random.pick([...FAULT_KINDS, 'kill', 'kill', 'freeze', 'freeze', 'freeze', 'freeze']);
    process.fault = { kind, among, at: process.calls + random.int(1, calls), forMs: random.scale(300, 4000) };
  }

  #addPartition() {
    const { partitions } = this.#input;
    if (!this.#members.hasBegun || partitions.length === PARTITIONS_MAX) return;
    this.#input.addPartition(this.#world.random.pick(partitions).topic);
    this.#world.count('added partitions');
  }

  /** Does what a member advises that has found an unfinished batch of the one process. */
  async #finishAlone() {
    if (!this.#members.isUnfinished) return;
    this.#world.count('moves refused for an unfinished batch');
    const life = this.#members.startAlone();
    await this.#world.sleep(BATCH_MS);
    life.stop(true);
    await life.ended;
  }

  /** Keeps a member running, with no new faults, until `owed()` has nothing more to tell. */
  async #calmUntil(owed) {
    const world = this.#world;
    const members = this.#members;
    for (const end = world.now + CALM_MS_MAX; owed() && !world.violation; ) {
      world.check(world.now < end, () => `Long after the faults have stopped, ${owed()}`);
      await this.#finishAlone();
      if (!members.alive.some(({ process }) => process.role === 'member')) members.start();
      await world.sleep(BATCH_MS / 5);
    }
  }

  #settle() {
    const members = this.#members;
    const isSettled = () => members.areInPlace && this.#world.now - members.changedAt > BATCH_MS;
    return this.#calmUntil(() => !isSettled() && 'the tasks have not come to rest');
  }

  /** The members that run once are all killed, or they finish. */
  async #endOnce() {
    const members = this.#members;
    if (this.#world.random.chance(0.3)) this.#site.losePower();
    else await this.#calmUntil(() => !(members.hasFinished && members.alive.length === 0) && 'a run with once goes on');
    members.once = false;
  }

  /** A full stop, which leaves no batch unfinished. Parcels may be on their way. */
  async #stopAll() {
    const members = this.#members;
    for (let failures; failures !== members.failures && !this.#world.violation; ) {
      await this.#settle();
      failures = members.failures;
      const lives = members.alive;
      for (const life of lives) life.stop(true);
      await Promise.all(lives.map(({ ended }) => ended));
    }
  }

  /** On S3 it takes over from any members that still run. They must change nothing more, and are killed after a while. */
  async #restore() {
    const world = this.#world;
    const lives = this.#members.alive;
    for (const life of lives) {
      life.isOvertaken = true;
      if (!this.#site.bucket || !life.view) life.process.kill();
      else if (world.random.chance(0.5)) life.process.freeze(world.random.scale(100, 3000));
      if (life.process.isAlive) world.count('members that ran through a restore');
    }
    await this.#operator.restore();
    for (const life of lives) {
      life.isOutdated = true;
      world.after(world.random.scale(1000, 5000), () => life.process.kill());
    }
  }

  /** An operator stops the cluster, drained or not, and may make a savepoint and start a changed job. */
  async #maintain() {
    const { random } = this.#world;
    if (random.chance(0.5)) {
      this.#input.isFlowing = false;
      await this.#calmUntil(() => this.#reference.owedRecord());
    }
    await this.#stopAll();
    this.#input.isFlowing = true;
    if (random.chance(0.7)) await this.#operator.save();
    const refused = random.chance(0.8) && this.#operator.changeJob();
    if (!refused) return;
    const life = this.#members.start(refused);
    this.#arm(life, 0.3);
    await life.ended;
    if (life.error?.code === 'STATE_MISMATCH') this.#world.count('jobs refused for records in a hop');
  }
}
