import { lazily } from '../../../base/lazy.js';

export type KafkaClient = typeof import('@platformatic/kafka');

/** The client library. Nothing that the package exports may name its types. */
export const kafkaClient = lazily<KafkaClient>('@platformatic/kafka', {
  of: 'millpond/kafka',
  install: '@platformatic/kafka@1.35.0 fzstd@0.1.1',
});
