export type { TaskStatus } from './board.js';
export { ClusterMember } from './member.js';
export type { MemberEvents, MemberOptions } from './options.js';
