import { checkArgument, functionSchema, wholeNumber } from '../base/options.js';
import type { UserFunction } from './stateless/operators.js';

const PARTITIONS_MAX = 10_000;
const partitionsSchema = wholeNumber(`a whole number from 1 to ${PARTITIONS_MAX}`, 1, PARTITIONS_MAX);

export function checkFunction(method: string, fn: unknown, place = 'first'): UserFunction {
  return checkArgument(`The ${place} argument of ${method}()`, functionSchema, fn) as UserFunction;
}

export function checkPartitions(method: string, count: unknown): number {
  return checkArgument(`The number of partitions of ${method}()`, partitionsSchema, count);
}

/** The two functions of `combineByKey` that are ever called. */
export function checkCombiners(create: unknown, mergeValue: unknown): [UserFunction, UserFunction] {
  return [checkFunction('combineByKey', create), checkFunction('combineByKey', mergeValue, 'second')];
}
