/** Cuts a job's graph where records must hop to their key's task, and refuses what cannot be cut. */
import { DeadLetterStep } from '../../engine/failures/dead-letters.js';
import { afterDeadLetters, type Node } from '../../engine/graph.js';
import type { Step } from '../../engine/step.js';
import { NEEDS_WHOLE_BATCH, Unshareable } from '../../engine/task.js';
import { digest } from './record.js';

/** The steps that run together. One that follows a union, or a source of several topics, is in several stages. */
export interface Stage {
  /** Set on an input stage. */
  readonly topic?: string;
  /** Behind a hop, the first is the keyed step. */
  readonly nodes: Node[];
  readonly senders: readonly Stage[];
}

/** Where a step's records are. */
interface Flow {
  readonly stages: readonly Stage[];
  /** They are pairs, each in its key's task. */
  readonly isKeyed: boolean;
  /** The step that emits a whole state or window in every batch, if they come from one. */
  readonly repeatedBy?: string | undefined;
}

const BY_RECORD = ['countByValue', 'countByValueAndWindow'];
const BY_KEY = [
  ...['mapWithState', 'updateStateByKey', 'reduceByKey', 'groupByKey', 'combineByKey'],
  ...['reduceByKeyAndWindow', 'groupByKeyAndWindow'],
];
const KEEPS_KEYS = ['filter', 'mapValues', 'flatMapValues', 'repartition'];
const CHANGES_KEYS = ['map', 'flatMap', 'mapAsync', 'mapPartitions', 'glom', 'transform', 'union'];

/** Senders come first. */
export function cutIntoStages(nodes: readonly Node[]): Stage[] {
  const stages: Stage[] = [];
  const flows = new Map<Step, Flow>();
  const added = (stage: Stage): Stage => stages[stages.push(stage) - 1]!;
  const inputOf = (topic: string): Stage =>
    stages.find((stage) => stage.topic === topic) ?? added({ topic, nodes: [], senders: [] });

  const flowOf = ({ step, name, parents }: Node): Flow => {
    const { operator, source } = step;
    if (source?.partitioned) return { stages: source.partitioned.topics.map(inputOf), isKeyed: false };
    // Each task has its own, of the steps that it runs.
    if (step instanceof DeadLetterStep) return { stages: [...stages], isKeyed: false };
    if (source) throw new Unshareable(name, 'a cluster reads kafkaStream sources only', 'Send its records to Kafka');
    if (step.timing === 'gives' || step.timing === 'needs') {
      throw new Unshareable(
        name,
        'times and watermarks do not cross the hops between tasks',
        'Use mapWithState or a window by batches',
      );
    }
    const before = parents.map((parent) => flows.get(parent)!);
    const { isKeyed, repeatedBy } = before.find((flow) => flow.repeatedBy) ?? before[0]!;
    const here = { stages: [...new Set(before.flatMap((flow) => flow.stages))], repeatedBy };
    if (operator === 'stateSnapshots') return { ...here, isKeyed: true, repeatedBy: name };
    if (step.isOutput || KEEPS_KEYS.includes(operator)) return { ...here, isKeyed };
    if (CHANGES_KEYS.includes(operator)) return { ...here, isKeyed: false };
    if (!BY_KEY.includes(operator) && !BY_RECORD.includes(operator)) throw refusalOf(operator, name, parents);

    const repeats = operator === 'updateStateByKey' || step.slide !== undefined;
    const after = { isKeyed: operator !== 'mapWithState', repeatedBy: repeats ? name : repeatedBy };
    if (isKeyed && BY_KEY.includes(operator)) return { ...here, ...after };
    if (repeatedBy === undefined) return { stages: [added({ nodes: [], senders: here.stages })], ...after };
    throw new Unshareable(
      name,
      `it regroups the results of ${repeatedBy}, which come anew in every batch, and batches do not cross the hop between them`,
      'Keep the keys with mapValues and filter, or key the input a second time',
    );
  };

  const last = afterDeadLetters(nodes);
  for (const node of nodes.toSorted((a, b) => Number(last.has(a.step)) - Number(last.has(b.step)))) {
    const flow = flowOf(node);
    node.step.checkShareable?.(node.name);
    flows.set(node.step, flow);
    for (const stage of flow.stages) stage.nodes.push(node);
  }
  return stages;
}

/** Whether the keyed step takes each record as its key, and not as a pair. */
export function keysByRecord({ step }: Node): boolean {
  return BY_RECORD.includes(step.operator);
}

/** Equal for two jobs whose members can work together. The code of their functions may differ. */
export function fingerprintOf(nodes: readonly Node[]): string {
  const described = nodes.map(({ name, parents, step }) => [
    ...[name, step.operator, step.slide, step.format?.schemaVersion ?? 1, step.source?.partitioned?.topics],
    parents.map((parent) => nodes.findIndex((node) => node.step === parent)),
  ]);
  return digest(JSON.stringify(described));
}

function refusalOf(operator: string, name: string, parents: readonly Step[]): Unshareable {
  const what = name.startsWith(operator) ? name : `The ${operator} step ${name}`;
  if (parents.length === 1 && operator !== 'joinWindow') {
    return new Unshareable(what, NEEDS_WHOLE_BATCH, 'Use an operator that works by key');
  }
  const reason = 'it pairs up the same batch of two streams, and tasks cut their batches apart';
  return new Unshareable(what, reason, 'Union the two into mapWithState, or join fixed data in transform');
}
