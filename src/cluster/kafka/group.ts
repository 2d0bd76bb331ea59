import { backoffMs } from '../../base/backoff.js';
import { sleep, systemClock } from '../../base/clock.js';
import { Brokers } from '../../connectors/kafka/protocol/brokers.js';
import { kafkaClient } from '../../connectors/kafka/protocol/client.js';
import type { ClientOptions } from '../../connectors/kafka/protocol/client-options.js';
import { Coordinator } from '../../connectors/kafka/protocol/coordinator.js';
import { kafkaCodes } from '../../connectors/kafka/protocol/errors.js';
import { GroupMember, type GroupProtocol, isGenerationOver } from '../../connectors/kafka/protocol/group-member.js';
import { isPassing } from '../../connectors/remote/errors.js';
import { sayGoodbye } from '../../connectors/remote/timeouts.js';
import { asMillpondError, MillpondError } from '../../errors.js';
import type { Group, GroupListener, Terms } from '../broker.js';
import { QUIET_FAILURES } from '../retry.js';
import { type Change, type Claim, Claimant, shareOut } from '../sharing.js';

/** Short, since a member that waits out an outage for longer than its session is evicted when the broker is back. */
const REJOIN = { firstMs: 100, maxMs: 1000 };
const VERSION = 1;

/** What each part of the protocol's name stands for, as the refusal of a member that differs in it. */
const DISAGREEMENTS = [
  'run a release of Millpond that cannot work with this one. Stop them all, then start the new release',
  'are on a location of the same name that is not the same place, so this member cannot share their state. Give every member one s3:// location, on one endpoint',
  'give the location in another way, or use a copy of it, so this member may not share their state. Give every member the same location and endpoint, and make copies with `millpond copy`',
  'started before the last restore, or this one did. Stop them all, and start them again',
  'run a job with other steps, names, topics or schema versions. Stop them all before you start the changed job; a change within functions alone can be rolled out member by member',
  'differ from this one in --once. Stop them first, or wait until they have finished',
];

const nameOf = ({ clusterId, location, era, graph, once }: Terms): string =>
  [VERSION, clusterId, location, era, graph, once ? 'once' : 'live'].join('/');
const toBytes = (value: unknown): Buffer => Buffer.from(JSON.stringify(value));

/** `undefined` while the group is rebalancing, or has no members. */
export async function describeGroup(
  coordinator: Coordinator,
  group: string,
): Promise<{ protocol: string; members: string[] } | undefined> {
  const { groups } = await coordinator.ask(`describe the group ${group}`, (to) =>
    kafkaClient().describeGroupsV5.api.async(to, [group], false),
  );
  const { groupState, protocolData, members } = groups[0]!;
  if (groupState !== 'Stable') return undefined;
  return {
    protocol: protocolData,
    members: members.map(({ memberMetadata }) => JSON.parse(`${memberMetadata}`).member),
  };
}

/** A member's place in a consumer group. Kafka itself refuses one whose terms differ, without disturbing the others. */
export class KafkaGroup implements Group {
  readonly #brokers: Brokers;
  readonly #terms: Terms;
  readonly #listener: GroupListener;
  readonly #claimant: Claimant;
  readonly #member: GroupMember;
  readonly #left = new AbortController();
  #generationOver = new AbortController();

  constructor(client: ClientOptions, terms: Terms, listener: GroupListener) {
    this.#brokers = new Brokers(client);
    this.#terms = terms;
    this.#listener = listener;
    this.#claimant = new Claimant(terms.member, terms.sizes);
    const protocol: GroupProtocol = {
      type: 'millpond',
      name: nameOf(terms),
      mismatchAdvice: 'Stop its members first',
      subscription: () => toBytes(this.#claimant.claim()),
      async shareOut(subscriptions) {
        const ids = [...subscriptions.keys()].sort();
        const shares = shareOut(
          ids.map((id): Claim => JSON.parse(`${subscriptions.get(id)}`)),
          terms.once,
        );
        return new Map(ids.map((id, rank) => [id, toBytes(shares[rank])]));
      },
    };
    const settings = { groupId: terms.group, sessionTimeout: terms.sessionTimeout };
    this.#member = new GroupMember(this.#brokers, settings, protocol, { memberId: '' });
    this.#stay().catch((error) => this.#left.signal.aborted || listener.onFailure(asMillpondError(error)));
  }

  change(change: Change): void {
    this.#claimant.change(change);
    this.#generationOver.abort();
  }

  async leave(): Promise<void> {
    this.#left.abort();
    this.#generationOver.abort();
    this.#member.close();
    const gone = new AbortController();
    await sayGoodbye(() => this.#member.leave(gone.signal));
    gone.abort();
  }

  async #stay(): Promise<void> {
    const { signal } = this.#left;
    let refusedSince: number | undefined;
    for (let failures = 0; !signal.aborted; ) {
      try {
        const { assignment, generation, isLeader } = await this.#member.join();
        [failures, refusedSince] = [0, undefined];
        this.#generationOver = new AbortController();
        if (signal.aborted) return;
        this.#listener.onView(this.#claimant.accept(JSON.parse(`${assignment}`), generation, isLeader));
        if (!this.#claimant.hasNews) await this.#member.heartbeat(this.#generationOver.signal);
      } catch (error) {
        if (isGenerationOver(error)) continue;
        if (kafkaCodes(error).includes('INCONSISTENT_GROUP_PROTOCOL')) {
          // Members that were killed stay in the group until their session ends.
          refusedSince ??= performance.now();
          if (performance.now() - refusedSince > this.#terms.sessionTimeout + REJOIN.maxMs) await this.#refuse();
        } else if (!isPassing(error)) throw error;
        else if (failures === QUIET_FAILURES) {
          const message = `${error.message} This member keeps its tasks, and tries again.`;
          this.#listener.onProblem(new MillpondError(error.code, message));
        }
        await sleep(systemClock, backoffMs(REJOIN, ++failures, Math.random), signal);
      }
    }
  }

  /** Throws what this member and the others disagree on, unless the group is changing. */
  async #refuse(): Promise<void> {
    const { group } = this.#terms;
    const coordinator = new Coordinator(this.#brokers, 'group', group);
    const found = await describeGroup(coordinator, group).finally(() => coordinator.close());
    const theirs = found?.protocol.split('/');
    const differing = nameOf(this.#terms)
      .split('/')
      .findIndex((part, rank) => part !== theirs?.[rank]);
    if (!found || differing < 0) return;
    const others = found.members.slice(0, 3).join(', ');
    throw new MillpondError('STATE_MISMATCH', `The cluster's other members (${others}) ${DISAGREEMENTS[differing]}.`);
  }
}
