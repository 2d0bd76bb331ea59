// Version 2: a new function, which ignores refunds. State is matched by name, so nothing else is needed.
import { type State, StateSpec, StreamingContext, seconds } from 'millpond';
import { countProducts, readOrders } from './v1.js';

export default function createContext([inbox = './inbox']: string[] = []): StreamingContext {
  const ssc = new StreamingContext({ batchInterval: seconds(1) });
  const orders = readOrders(ssc, inbox);
  const spend = (_customer: string, cents: number | undefined, state: State<number>) =>
    state.update((state.getOption() ?? 0) + Math.max(0, cents ?? 0));
  countProducts(orders);
  orders.map((order) => [order.customer, order.cents]).mapWithState(StateSpec.function(spend).name('spent'));
  return ssc;
}
