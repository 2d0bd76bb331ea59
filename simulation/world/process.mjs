/**
 * A simulated process: a clock of its own, and a fate. Once it is dead its calls fail and change nothing, so that the
 * product's code in it unwinds, and the models ignore whatever it still does.
 */
export class Process {
  isAlive = true;
  /** `{ at, kind, among, forMs }`: what happens at its call number `at`, counting only those that match `among`. */
  fault;
  calls = 0;
  /** What its clock has told it, since a model last emptied this. */
  clockReadings = [];
  /** Whether a call of its has been failed on purpose, so that it may stop with a storage error. */
  hasMetFailure = false;
  hasRecovered = false;
  hasFailed = false;
  /** Resolves when it dies or freezes. */
  struck;
  #world;
  #powerLoss;
  #onStruck;
  #onDeath = [];
  #thawsAt = 0;

  constructor(world, name, clockOffsetMs, powerLoss) {
    this.#world = world;
    this.name = name;
    this.clockOffsetMs = clockOffsetMs;
    this.#powerLoss = powerLoss;
    this.struck = new Promise((resolve) => {
      this.#onStruck = resolve;
    });
  }

  clock = {
    now: () => {
      const now = Math.floor(this.#world.now + this.clockOffsetMs);
      this.clockReadings.push(now);
      return now;
    },
    schedule: (delayMs, task) => this.after(delayMs, task),
  };

  logger = Object.fromEntries(
    ['debug', 'info', 'warn', 'error'].map((level) => [level, (_fields, message) => this.trace(message)]),
  );

  get isFrozen() {
    return this.#thawsAt > this.#world.now;
  }

  /** As `World.after`, but nothing reaches a frozen process until it thaws. */
  after(delayMs, task) {
    const world = this.#world;
    const deliver = () => {
      if (this.isFrozen) cancel = world.after(this.#thawsAt - world.now + world.random.next(), deliver);
      else task();
    };
    let cancel = world.after(delayMs, deliver);
    return () => cancel();
  }

  sleep(delayMs) {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  trace(line) {
    if (this.isAlive) this.#world.trace(`${this.name} ${line}`);
  }

  check(holds, describe) {
    if (holds || !this.isAlive) return holds;
    return this.#world.check(false, `${this.name}: ${typeof describe === 'string' ? describe : describe()}`);
  }

  /** Counts a storage call, and lets the fault strike if it is due. True if the call must fail. */
  nextCall(verb, name) {
    const { at, kind, among, forMs } = this.fault ?? {};
    if (among && this.calls < at && !among.test(`${verb} ${name}`)) return false;
    const call = ++this.calls;
    if (kind === 'fail for good' ? !(call >= at) : call !== at) return false;
    if (kind === 'kill') this.kill();
    else if (kind === 'power loss') this.#powerLoss();
    else if (kind === 'freeze') this.freeze(forMs);
    else this.hasMetFailure = true;
    return kind.startsWith('fail');
  }

  freeze(forMs = this.#world.random.scale(20, 2000)) {
    this.trace('freezes');
    this.#world.count('freezes');
    this.#thawsAt = this.#world.now + forMs;
    this.#onStruck();
  }

  kill() {
    if (this.isAlive) this.#world.count('kills');
    this.exit();
  }

  exit() {
    if (!this.isAlive) return;
    this.trace('is gone');
    this.isAlive = false;
    for (const task of this.#onDeath) task();
    this.#onStruck();
  }

  /** `task` lets go of what the process holds in the real one, such as an active context. */
  onDeath(task) {
    if (this.isAlive) this.#onDeath.push(task);
    else task();
  }
}
