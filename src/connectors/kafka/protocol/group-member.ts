import { sleep, systemClock } from '../../../base/clock.js';
import { MillpondError } from '../../../errors.js';
import type { Brokers } from './brokers.js';
import { kafkaClient } from './client.js';
import { Coordinator, commitOffsets, type GroupOffset, groupOffsets } from './coordinator.js';
import { kafkaCodes } from './errors.js';
import type { Position, TopicPartition } from './partitions.js';

/** How long the group waits for a member to join again. It is within a request's own limit. */
const REBALANCE_MS_MAX = 20_000;
const HEARTBEAT_MS_MAX = 1000;
const GENERATION_OVER = ['REBALANCE_IN_PROGRESS', 'ILLEGAL_GENERATION', 'UNKNOWN_MEMBER_ID'];

export interface GroupSettings {
  readonly groupId: string;
  readonly sessionTimeout: number;
}

/** What the members of a group tell each other. Kafka refuses one whose type or name differs from the others'. */
export interface GroupProtocol {
  readonly type: string;
  readonly name: string;
  /** What to do about that refusal. */
  readonly mismatchAdvice: string;
  subscription(): Buffer;
  /** For the leader: from each member's subscription to its assignment, both by member id. */
  shareOut(subscriptions: ReadonlyMap<string, Buffer>): Promise<Map<string, Buffer>>;
}

export interface Joined {
  readonly generation: number;
  readonly isLeader: boolean;
  readonly assignment: Buffer;
}

/** It outlives a connection, so that the group need not wait for the same member under its old id. */
export interface Identity {
  memberId: string;
}

/** Whether the group has moved on, so that the member must join again. */
export function isGenerationOver(error: unknown): boolean {
  return kafkaCodes(error).some((code) => GENERATION_OVER.includes(code));
}

/**
 * A member of a consumer group. Not the client's `Consumer`, which joins again unseen after an eviction, and then commits
 * partitions that are no longer its own. Here a commit names the generation that gave them, so Kafka refuses it.
 */
export class GroupMember {
  readonly #brokers: Brokers;
  readonly #protocol: GroupProtocol;
  readonly #settings: GroupSettings;
  readonly #identity: Identity;
  readonly #coordinator: Coordinator;
  #generation = -1;

  constructor(brokers: Brokers, settings: GroupSettings, protocol: GroupProtocol, identity: Identity) {
    this.#brokers = brokers;
    this.#protocol = protocol;
    this.#settings = settings;
    this.#identity = identity;
    this.#coordinator = new Coordinator(brokers, 'group', settings.groupId);
  }

  /** Resolves in a new generation. */
  async join(): Promise<Joined> {
    const advice: Record<string, string> = {
      INVALID_SESSION_TIMEOUT: "Set sessionTimeout between the brokers' group.min.session.timeout.ms and its maximum",
      INCONSISTENT_GROUP_PROTOCOL: this.#protocol.mismatchAdvice,
    };
    for (;;) {
      try {
        return await this.#joinOnce();
      } catch (error) {
        const [code = ''] = kafkaCodes(error);
        if (code === 'UNKNOWN_MEMBER_ID') this.#identity.memberId = '';
        if (isGenerationOver(error) || code === 'MEMBER_ID_REQUIRED') continue;
        if (!advice[code]) throw error;
        const message = `The group ${this.#settings.groupId} refuses this member (${code}). ${advice[code]}.`;
        throw new MillpondError('INVALID_ARGUMENT', message, { cause: error });
      }
    }
  }

  /** Keeps the membership until `signal` aborts. It rejects when the generation is over, or Kafka is out of reach. */
  async heartbeat(signal: AbortSignal): Promise<void> {
    const { groupId, sessionTimeout } = this.#settings;
    const generation = this.#generation;
    for (;;) {
      await sleep(systemClock, Math.min(HEARTBEAT_MS_MAX, sessionTimeout / 4), signal);
      if (signal.aborted) return;
      await this.#coordinator.ask(`stay in the group ${groupId}`, (to) =>
        kafkaClient().heartbeatV4.api.async(to, groupId, generation, this.#identity.memberId, null),
      );
    }
  }

  offsets(partitions: readonly TopicPartition[]): Promise<GroupOffset[]> {
    return groupOffsets(this.#coordinator, this.#settings.groupId, partitions);
  }

  async commit(positions: readonly Position[]): Promise<void> {
    if (positions.length === 0) return;
    const member = { generation: this.#generation, memberId: this.#identity.memberId };
    await commitOffsets(this.#coordinator, this.#settings.groupId, positions, member);
  }

  /** Lets the others take over at once. On a new connection, since a join may be holding up the old one. */
  async leave(signal: AbortSignal): Promise<void> {
    const { groupId } = this.#settings;
    const { memberId } = this.#identity;
    if (!memberId) return;
    this.#identity.memberId = '';
    const coordinator = new Coordinator(this.#brokers, 'group', groupId);
    signal.addEventListener('abort', () => coordinator.close());
    await coordinator.ask(`leave the group ${groupId}`, (to) =>
      kafkaClient().leaveGroupV4.api.async(to, groupId, [{ memberId, groupInstanceId: null }]),
    );
  }

  close(): void {
    this.#coordinator.close();
  }

  async #joinOnce(): Promise<Joined> {
    const { joinGroupV7, syncGroupV5, ResponseError } = kafkaClient();
    const { groupId, sessionTimeout } = this.#settings;
    const { type, name, subscription, shareOut } = this.#protocol;
    const identity = this.#identity;
    const doing = `join the group ${groupId}`;
    const protocols = [{ name, metadata: subscription() }];
    const joined = await this.#coordinator.ask(doing, (to) =>
      joinGroupV7.api
        .async(to, groupId, sessionTimeout, REBALANCE_MS_MAX, identity.memberId, null, type, protocols)
        .catch((error) => {
          // A new member is refused once, and told its id.
          if (error instanceof ResponseError && error.response.memberId) identity.memberId = error.response.memberId;
          throw error;
        }),
    );
    const memberId = joined.memberId!;
    identity.memberId = memberId;
    this.#generation = joined.generationId;
    const isLeader = joined.leader === memberId;
    const shares = isLeader ? await shareOut(new Map(joined.members.map((one) => [one.memberId, one.metadata!]))) : [];
    const assignments = [...shares].map(([memberId, assignment]) => ({ memberId, assignment }));
    const { assignment } = await this.#coordinator.ask(doing, (to) =>
      syncGroupV5.api.async(to, groupId, joined.generationId, memberId, null, type, name, assignments),
    );
    return { generation: joined.generationId, isLeader, assignment };
  }
}
