/**
 * Who runs which task. A task that moves is first withheld from all, until its holder has closed it and joined again.
 * That only makes hand-overs clean: safety rests on the storage fence.
 */

/** A task within the group, as `stage/partition`, with the stage's rank in the job. */
export type Slot = `${number}/${number}`;

export const slotOf = (stage: number, partition: number): Slot => `${stage}/${partition}`;
export const partsOf = (slot: Slot) => slot.split('/').map(Number) as [stage: number, partition: number];

/** What a member brings to a rebalance. */
export interface Claim {
  readonly member: string;
  /** The number of tasks of each stage, as far as it knows. */
  readonly sizes: readonly number[];
  /** The tasks that it may be running, each with the generation that last gave it. */
  readonly held: Readonly<Partial<Record<Slot, number>>>;
  /** In a job that runs once. */
  readonly finished: readonly Slot[];
}

/** What it takes away. `sizes` and `finished` are of all members. */
export interface Share extends Pick<Claim, 'sizes' | 'finished'> {
  readonly tasks: readonly Slot[];
}

export interface View extends Share {
  readonly isLeader: boolean;
  /** How many of this member's changes the group had heard of. */
  readonly changes: number;
}

export interface Change {
  readonly released?: Slot;
  readonly finished?: Slot;
  readonly sizes?: readonly number[];
}

/** One member's claim, from one generation to the next. */
export class Claimant {
  #claim: Claim;
  #changes = 0;
  #changesTold = 0;

  constructor(member: string, sizes: readonly number[]) {
    this.#claim = { member, sizes, held: {}, finished: [] };
  }

  /** Whether the group has yet to hear of a change. */
  get hasNews(): boolean {
    return this.#changesTold < this.#changes;
  }

  change({ released, finished, sizes = this.#claim.sizes }: Change): void {
    const held = { ...this.#claim.held };
    if (released) delete held[released];
    this.#learn(held, { sizes, finished: finished ? [finished] : [] });
    this.#changes++;
  }

  /** For each attempt to join. */
  claim(): Claim {
    this.#changesTold = this.#changes;
    return this.#claim;
  }

  accept(share: Share, generation: number, isLeader: boolean): View {
    const held = { ...this.#claim.held, ...Object.fromEntries(share.tasks.map((slot) => [slot, generation])) };
    this.#learn(held, share);
    return { ...share, isLeader, changes: this.#changesTold };
  }

  /** Both only grow, so that the group does not forget a partition when the member that found it leaves. */
  #learn(held: Claim['held'], news: Pick<Claim, 'sizes' | 'finished'>): void {
    const sizes = this.#claim.sizes.map((size, stage) => Math.max(size, news.sizes[stage]!));
    const finished = [...new Set([...this.#claim.finished, ...news.finished])];
    this.#claim = { ...this.#claim, held, sizes, finished };
  }
}

/** Spreads each stage evenly and moves as little as that allows. A job that runs once gets one stage at a time. */
export function shareOut(claims: readonly Claim[], once: boolean): Share[] {
  const sizes = claims[0]!.sizes.map((_, stage) => Math.max(...claims.map((claim) => claim.sizes[stage]!)));
  const finished = new Set(claims.flatMap((claim) => claim.finished));
  const stages = sizes
    .map((size, stage) => Array.from({ length: size }, (_, partition) => slotOf(stage, partition)))
    .map((slots) => slots.filter((slot) => !finished.has(slot)))
    .filter((slots) => slots.length > 0);
  const holders = holdersOf(claims);
  const members = claims.map((claim) => ({ claim, load: 0, tasks: [] as Slot[] }));

  for (const slots of once ? stages.slice(0, 1) : stages) {
    const even = Math.floor(slots.length / members.length);
    const seats = members.map((member) => ({
      member,
      own: slots.filter((slot) => holders.get(slot) === member.claim),
    }));
    const holds = ({ member }: (typeof seats)[number]): number => Object.keys(member.claim.held).length;
    seats.sort(
      (a, b) =>
        a.member.load - b.member.load ||
        Number(b.own.length > even) - Number(a.own.length > even) ||
        holds(a) - holds(b),
    );
    const free = slots.filter((slot) => !holders.has(slot));
    for (const [rank, { member, own }] of seats.entries()) {
      const quota = even + Number(rank < slots.length % members.length);
      member.load += quota;
      member.tasks.push(...own.slice(0, quota), ...free.splice(0, Math.max(0, quota - own.length)));
    }
  }
  return members.map(({ tasks }) => ({ tasks, sizes, finished: [...finished] }));
}

/** A member that was evicted still claims its tasks, but from an older generation than their new holders. */
function holdersOf(claims: readonly Claim[]): Map<Slot, Claim> {
  const holders = new Map<Slot, Claim>();
  for (const claim of claims) {
    for (const [slot, generation] of Object.entries(claim.held) as [Slot, number][]) {
      if (generation > (holders.get(slot)?.held[slot] ?? -1)) holders.set(slot, claim);
    }
  }
  return holders;
}
