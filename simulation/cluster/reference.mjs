import { ownerOf } from '../../dist/cluster/layout/routing.js';
import { keyOf, sorted } from '../data.mjs';
import { fold } from '../job/recipe.mjs';
import { STEPS } from './recipe.mjs';

const textOf = (rows) => sorted(rows.map(([key, total]) => `${key}=${total}`));

/**
 * What the job should show, worked out with plain `Map`s. A batch that is not idle has a durable plan when it is first
 * delivered, so it counts from then on. Tasks choose where batches are cut and when keys time out, within the rules here.
 */
export class Reference {
  /** Plain data, so that a savepoint is a copy of it. */
  facts = {
    /** By stage and task, the text of each batch by its time. */
    batches: new Map(),
    /** By input partition, the next offset. */
    offsets: new Map(),
    /** By name: `{ underway, lastRanks, sums, totals, window }`. */
    stages: new Map(),
    sent: 0,
  };
  recipe;
  #world;
  #input;

  constructor(world, input, recipe) {
    this.#world = world;
    this.#input = input;
    this.adopt(recipe);
  }

  /** A step that has gone is forgotten, and a new one begins with its initial state. */
  adopt(recipe) {
    this.recipe = recipe;
    const stages = recipe.stages.map((stage) => {
      const known = this.facts.stages.get(stage.name) ?? { underway: new Map(), lastRanks: new Map() };
      for (const step of STEPS) known[step] = stage[step] && (known[step] ?? startOf(step, stage[step]));
      return [stage.name, known];
    });
    this.facts.stages = new Map(stages);
  }

  /** `batch` is `{ stage, task, time, idle, shown }`, and `seesUntil`: no run that is `once` reads what came later. */
  deliver(process, batch) {
    const { stage, task, time, idle, shown } = batch;
    const where = `batch ${time} of ${task ?? 'the one process'}`;
    const check = (holds, describe) => process.check(holds, () => `in ${where}, ${describe()}`);
    const text = describe(shown);
    process.trace(`delivers ${idle ? 'the idle ' : ''}${where}: ${stage} ${text}`);
    if (idle) check(shown.input.length === 0 && !shown.timedOut?.length, () => `which is idle, it shows ${text}`);
    else if (this.#isRepeat(batch, text, check)) return;
    if (stage === 'input') this.#read(batch, check);
    else this.#runStage(batch, check);
    const senders = this.recipe.stages.filter(({ from }) => from === stage);
    for (const { name } of senders) {
      for (const one of shown.input) {
        const { id, enteredAt } = one.record ?? one;
        this.facts.stages.get(name).underway.set(id, { sender: task, rank: ++this.facts.sent, enteredAt });
      }
    }
  }

  save() {
    return structuredClone({ recipe: this.recipe, facts: this.facts });
  }

  /** Batch times go on, so a slide that has been shown since is not shown again. */
  restore(saved) {
    const { recipe, facts } = structuredClone(saved);
    for (const { window } of facts.stages.values()) for (const entry of window ?? []) entry.wasShown = true;
    this.recipe = recipe;
    this.facts = { ...facts, batches: this.facts.batches };
  }

  /** A task's word that all input from before a time has been through it, on which the others' timeouts rest. */
  checkReport(process, { topic, partition, text }) {
    const { completeUntil } = JSON.parse(text);
    const { partitions } = this.#input;
    const own = partitions.filter(({ key }) => key === `${topic}/${partition}`);
    const unread = this.#unreadRecord(own.length > 0 ? own : partitions, completeUntil);
    process.check(!unread, () => `it reports ${topic}/${partition} complete until ${completeUntil}, but ${unread}`);
  }

  /** Describes a record that entered the input before that time, and has yet to count. */
  owedRecord(before = Number.POSITIVE_INFINITY) {
    const unread = this.#unreadRecord(this.#input.partitions, before);
    if (unread) return unread;
    for (const [name, { underway }] of this.facts.stages) {
      for (const [id, { enteredAt }] of underway) if (enteredAt < before) return `record ${id} has not reached ${name}`;
    }
    return undefined;
  }

  /** Describes what time alone should still bring about. */
  owedByTime() {
    for (const stage of this.recipe.stages) {
      const known = this.facts.stages.get(stage.name);
      for (const step of ['sums', 'totals']) {
        for (const [key, { time, timeout = stage[step].timeout }] of known[step]?.rows ?? []) {
          if (time === undefined) return `no task has the initial key ${key} of ${stage.name}${step}`;
          if (timeout !== undefined) return `the key ${key} of ${stage.name}${step} has not timed out`;
        }
      }
      const unseen = known.window?.find(({ wasShown }) => !wasShown);
      if (unseen) return `no slide of ${stage.name}window has shown record ${unseen.id}`;
    }
    return undefined;
  }

  #unreadRecord(partitions, before) {
    for (const { key, records, first } of partitions) {
      const record = records[this.facts.offsets.get(key) ?? first];
      if (record?.enteredAt < before) return `record ${record.id} has not been read from ${key}`;
    }
    return undefined;
  }

  #isRepeat({ stage, task, time }, text, check) {
    const { batches } = this.facts;
    const id = `${stage} ${task}`;
    const own = batches.get(id) ?? batches.set(id, new Map()).get(id);
    if (own.has(time)) {
      this.#world.count('batches of a task delivered again');
      check(own.get(time) === text, () => `it shows ${text}, and earlier showed ${own.get(time)}`);
      return true;
    }
    const last = Math.max(...own.keys());
    check(time > last, () => `time has gone back from ${last}`);
    own.set(time, text);
    return false;
  }

  #read({ task, shown }, check) {
    const { offsets } = this.facts;
    for (const { id, topic, partition, offset } of shown.input) {
      const key = `${topic}/${partition}`;
      const next = offsets.get(key) ?? this.#input.partitions.find((each) => each.key === key).first;
      check(task === undefined || task === `${topic}-${partition}`, () => `record ${id} of ${key} is read`);
      check(offset === next, () => `offset ${offset} of ${key} is read, and ${next} is due`);
      offsets.set(key, offset + 1);
    }
  }

  #runStage(batch, check) {
    const { task, shown } = batch;
    const stage = this.recipe.stages.find(({ name }) => name === batch.stage);
    const known = this.facts.stages.get(stage.name);
    const owns = (key) => task === undefined || task.endsWith(`-${ownerOf(keyOf(key), this.recipe.tasks)}`);
    for (const { key, record } of shown.input) {
      const sent = known.underway.get(record.id);
      if (!check(sent, () => `record ${record.id} arrives twice, or from a batch that never was`)) return;
      known.underway.delete(record.id);
      check(owns(key), () => `the key ${key} arrives, which is another task's`);
      // Grouping keeps the order within each key only.
      const path = `${sent.sender} to ${stage.sums && !stage.isGrouped ? task : `key ${key}`}`;
      check(!(known.lastRanks.get(path) > sent.rank), () => `record ${record.id} was overtaken from ${path}`);
      known.lastRanks.set(path, sent.rank);
    }
    for (const step of STEPS.filter((each) => stage[each])) {
      const parts = { ...batch, ...stage[step], step, owns, check };
      const rows = step === 'window' ? this.#slide(known.window, parts) : this.#update(known[step], parts);
      if (!shown[step]) continue;
      // With an inverse, a key that has left the window may stay as a zero.
      const found = textOf(shown[step].filter(([, total]) => step !== 'window' || total !== 0));
      check(found === textOf(rows), () => `${step} holds [${found}], and should hold [${textOf(rows)}]`);
    }
  }

  /** Returns the task's rows. */
  #update({ rows, closedAt }, { step, shown, time, idle, seesUntil, timeout, owns, check }) {
    for (const [key, row] of rows) if (owns(key)) row.time ??= time;
    for (const { key, record } of shown.input) {
      check(
        !(record.enteredAt < closedAt.get(key)),
        () =>
          `record ${record.id} arrives, which entered at ${record.enteredAt}, but its key ${key} has timed out of ${step} as of ${closedAt.get(key)}`,
      );
      const old = rows.get(key);
      const own = step === 'sums' ? (record.timeout ?? old?.timeout) : undefined;
      rows.set(key, { total: fold(old?.total, record), time, timeout: own });
    }
    const isGone = ([key]) => owns(key) && !shown.totals.some(([kept]) => kept === key);
    const gone = step === 'sums' ? shown.timedOut : [...rows].filter(isGone).map(([key, row]) => ({ ...row, key }));
    for (const { key, total } of gone) {
      const row = rows.get(key);
      const deadline = row?.time + (row?.timeout ?? timeout);
      const isDue = !idle && owns(key) && deadline < time && total === row.total;
      check(isDue, () => `the key ${key} leaves ${step} with ${total}, though it was ${JSON.stringify(row)}`);
      rows.delete(key);
      closedAt.set(key, Math.max(closedAt.get(key) ?? 0, Math.min(deadline, seesUntil)));
      this.#world.count('timeouts behind a hop');
    }
    return [...rows].filter(([key]) => owns(key)).map(([key, { total }]) => [key, total]);
  }

  #slide(entries, { shown, time, length, owns }) {
    entries.push(...shown.input.map(({ key, record: { id } }) => ({ key, id, time, wasShown: false })));
    const sums = new Map();
    for (const entry of shown.window ? entries : []) {
      if (!owns(entry.key) || entry.time <= time - length) continue;
      sums.set(entry.key, (sums.get(entry.key) ?? 0) + entry.id);
      entry.wasShown = true;
    }
    if (sums.size > 0) this.#world.count('windows shown behind a hop');
    return [...sums];
  }
}

function startOf(step, { initialKeys }) {
  if (step === 'window') return [];
  const rows = new Map(Array.from({ length: initialKeys }, (_, key) => [key, { total: key }]));
  /** `closedAt` has, by key, the latest deadline at which it has timed out. */
  return { rows, closedAt: new Map() };
}

function describe({ input, timedOut = [], sums, totals, window }) {
  const records = input.map(({ id, key, record }) => (record ? `${record.id}>${key}` : id));
  // `updateStateByKey` takes its keys in no set order.
  const parts = [`[${sums || !totals ? records : records.toSorted()}]`];
  if (timedOut.length > 0) parts.push(`timed out [${sorted(timedOut.map(({ key }) => key))}]`);
  for (const [step, rows] of Object.entries({ sums, totals, window })) {
    if (rows) parts.push(`${step} [${textOf(rows.filter(([, total]) => step !== 'window' || total !== 0))}]`);
  }
  return parts.join(' ');
}
