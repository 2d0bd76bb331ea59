import { ClusterMember } from '../../dist/cluster/index.js';
import { StreamingContext } from '../../dist/index.js';
import { SESSION_MS } from './group.mjs';
import { FIRST_OFFSET } from './input.mjs';
import { createProgram } from './program.mjs';
import { Reader } from './reader.mjs';
import { BATCH_MS, droppedBy } from './recipe.mjs';

/**
 * The processes that run the job, and what a user sees of them. Each has a life:
 * `{ process, tasks, view, ended, error, stop(graceful) }`, where `ended` never rejects. It `isOvertaken` once a restore
 * has begun beside it, and `isOutdated` once that has ended.
 */
export class Members {
  /** When a task last started or stopped. */
  changedAt = 0;
  /** How many tasks and processes have ended with an error. */
  failures = 0;
  /** Whether the job has chosen its starting offsets, so that a partition which comes now is an added one. */
  hasBegun = false;
  /** Whether one process may have left a batch unfinished, and whether a member has said that it did. */
  mayBeUnfinished = false;
  isUnfinished = false;
  /** Whether a member has seen the end of this run with `once`. */
  hasFinished = false;
  #lives = [];
  /** `{ from, until }` of each time that the job was run with `once`. */
  #onceRuns = [];
  #parts;
  #world;
  #skewMs;

  /** `parts` is `{ site, kafka, input, reference }`. */
  constructor(parts) {
    this.#parts = parts;
    this.#world = parts.site.world;
    this.#skewMs = this.#world.random.pick([0, 0, 30, 700]);
  }

  get alive() {
    this.#lives = this.#lives.filter(({ process }) => process.isAlive);
    return this.#lives;
  }

  get once() {
    return this.#onceRuns.at(-1)?.until === Number.POSITIVE_INFINITY;
  }

  /** Only while none runs. */
  set once(once) {
    const { now } = this.#parts.input;
    this.hasFinished = false;
    if (this.once) this.#onceRuns.at(-1).until = now;
    if (once) this.#onceRuns.push({ from: now, until: Number.POSITIVE_INFINITY });
  }

  /** Whether each task runs on the member that the group gave it to, and on no other. */
  get areInPlace() {
    const { site, kafka, input, reference } = this.#parts;
    const { stages, tasks } = reference.recipe;
    const holds = ({ process, tasks, view, isOutdated }) =>
      !isOutdated && tasks.size === view?.tasks.length && ![...tasks].some((task) => site.hasLost(process, task));
    const running = this.alive.flatMap((life) => [...life.tasks]);
    const all = input.partitions.length + stages.length * tasks;
    return kafka.group.isStable && this.alive.every(holds) && running.length === all && new Set(running).size === all;
  }

  /** With `refused`, the member has that recipe instead, and must not get to run it. */
  start(refused) {
    const { site, kafka, reference } = this.#parts;
    const recipe = refused ?? reference.recipe;
    const life = this.#spawn('member', refused);
    const { process } = life;
    const words = new Map();
    const stoppedAt = new Map();
    const factory = () => {
      const context = this.#programOf(life, recipe, this.#world.random);
      words.set(context, { view: life.view, askedAt: life.askedAt });
      return context;
    };
    const member = new ClusterMember(site.storageOf(process), factory, {
      ...{ ...site.optionsOf(process), dropState: droppedBy(recipe), tasks: recipe.tasks },
      ...{ name: process.name, sessionTimeout: SESSION_MS, oneMachine: !site.bucket },
      broker: kafka.viewOf(process, {
        onView: (view, askedAt) => Object.assign(life, { view, askedAt }),
        onNote: (note) => life.isOutdated || reference.checkReport(process, note),
      }),
    });
    member.on('taskStarted', ({ task, context }) => {
      if (!process.isAlive) return;
      process.trace(`runs ${task}`);
      const { view, askedAt } = words.get(context);
      const idOf = ([rank, partition]) => `${member.membership.layout.stages[rank].id}-${partition}`;
      const isGiven = view.tasks.some((slot) => idOf(slot.split('/')) === task) && !(askedAt < stoppedAt.get(task));
      process.check(isGiven, `it opens ${task} without a new word from its group`);
      process.check(!refused, 'it runs a job that strands records in a hop');
      life.tasks.add(task);
      this.changedAt = this.#world.now;
    });
    member.on('taskStopped', ({ task, error }) => {
      if (!process.isAlive) return;
      process.trace(`no longer runs ${task}`);
      this.#world.count(error ? `tasks dropped with ${error.code}` : 'tasks given up cleanly');
      if (error) this.failures++;
      life.tasks.delete(task);
      stoppedAt.set(task, this.#world.now);
      this.changedAt = this.#world.now;
    });
    return this.#run(life, Promise.resolve(member));
  }

  /** The same job on one process, as before it was shared out. */
  startAlone() {
    const { site, reference } = this.#parts;
    const life = this.#spawn('writer');
    const factory = () => this.#programOf(life, reference.recipe);
    const storage = site.storageOf(life.process);
    [this.mayBeUnfinished, this.isUnfinished] = [true, false];
    return this.#run(life, StreamingContext.getOrCreate(storage, factory, site.optionsOf(life.process)));
  }

  #spawn(role, refused) {
    const { random } = this.#world;
    const process = this.#parts.site.spawn(role);
    // Timeouts are exact by the clock that is furthest ahead, which here is the true one.
    process.clockOffsetMs -= random.int(0, this.#skewMs);
    process.recordsMax = random.pick([2, 1000, 1000]);
    if (this.once) process.onceRun = this.#onceRuns.at(-1);
    const life = { process, refused, tasks: new Set(), once: this.once };
    this.#lives.push(life);
    return life;
  }

  /** `created` resolves to a member or a context. */
  #run(life, created) {
    const { process } = life;
    const stop = (graceful) => void created.then((runner) => runner.stop({ graceful })).catch(() => {});
    life.stop = (graceful) => {
      life.wasStopped = true;
      process.trace(graceful ? 'is asked to stop' : 'is asked to stop at once');
      stop(graceful);
    };
    const ended = created.then(async (runner) => {
      await runner.start({ once: life.once });
      await runner.awaitTermination();
    });
    process.onDeath(() => stop(false));
    const judged = ended.then(
      () => this.#onEnd(life),
      (error) => this.#onError(life, error),
    );
    life.ended = this.#world.background(judged.finally(() => process.exit()));
    return life;
  }

  #onEnd(life) {
    const { process, once, wasStopped } = life;
    life.hasEndedWell = process.isAlive;
    if (wasStopped || !process.isAlive || !process.check(once, 'it stopped by itself, without an error')) return;
    const owed = this.#parts.reference.owedRecord(this.#onceRuns.at(-1).from);
    process.check(!owed, `it has run once, but ${owed}`);
    this.hasFinished = true;
    this.#world.count('members that ran once');
  }

  #onError(life, error) {
    const { site } = this.#parts;
    const { process } = life;
    if (!process.isAlive) return;
    this.failures++;
    life.error = error;
    const isAlone = process.role === 'writer';
    const isUnfinished = this.mayBeUnfinished && /has an unfinished batch/.test(error.message);
    const isRefused = isAlone
      ? /has been shared out/.test(error.message)
      : life.refused && /on the way/.test(error.message);
    this.isUnfinished ||= isUnfinished;
    // No member may exit because it was fenced, or because Kafka was away once it had joined.
    site.judge(
      process,
      error,
      (isUnfinished || isRefused || (life.isOvertaken && /restore/.test(error.message))) && 'STATE_MISMATCH',
      process.isCutOff && !process.hasJoined && 'UNAVAILABLE',
      isAlone && !site.bucket && 'LOCKED',
    );
  }

  #programOf(life, recipe, random) {
    const { kafka } = this.#parts;
    const source = new Reader(kafka, life.process, Object.keys(recipe.topics), FIRST_OFFSET);
    let unfinished;
    const deliver = (stage, shown, time, { task, idle }) =>
      this.#deliver(life, { stage, shown, time, task, idle, isReplay: time === unfinished });
    return createProgram(recipe, { source, random, deliver }).on('recovered', ({ unfinishedBatch }) => {
      unfinished = unfinishedBatch;
      if (!life.process.isAlive) return;
      this.hasBegun = life.process.hasRecovered = true;
      this.#world.count('recoveries of a task');
    });
  }

  async #deliver({ process, once, isOutdated }, batch) {
    const { site, reference } = this.#parts;
    const world = this.#world;
    const { task, time, idle, isReplay } = batch;
    if (!process.isAlive || world.violation) return;
    const isOusted = site.hasLost(process, task);
    if (isOutdated) return void process.check(isOusted, `it runs ${task} after a restore`);
    // An idle batch asks the store nothing, so it shows what the task was when it was taken over.
    if (idle && isOusted) return;
    if (isOusted) world.count('late deliveries by a fenced member');
    const planned = isReplay && this.#onceRuns.find(({ until }) => time <= until);
    const seesUntil = (planned || (once && this.#onceRuns.at(-1))).from ?? Number.POSITIVE_INFINITY;
    reference.deliver(process, { ...batch, seesUntil });
    if (!idle && process.fault?.among) process.nextCall('output', batch.stage);
    if (process.isFrozen || (!idle && world.random.chance(0.1))) await process.sleep(world.random.scale(1, BATCH_MS));
  }
}
