import { checkArgument, functionSchema } from '../base/options.js';
import type { UserFunction } from './operators.js';

export function checkFunction(method: string, fn: unknown): UserFunction {
  return checkArgument(`The first argument of ${method}()`, functionSchema, fn) as UserFunction;
}
