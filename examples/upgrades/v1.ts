// Version 1: the total spent by each customer, and the number of orders of each product.
import { type DStream, type State, StateSpec, StreamingContext, seconds } from 'millpond';

export interface Order {
  customer: string;
  product: string;
  cents: number;
}

/** Every version reads the same source, under the same name. */
export function readOrders(ssc: StreamingContext, inbox: string): DStream<Order> {
  return ssc.textFileStream(inbox, { name: 'orders' }).map((line): Order => JSON.parse(line));
}

export function countProducts(orders: DStream<Order>): void {
  orders
    .map((order) => [order.product, 1])
    .updateStateByKey<number>((ones, count = 0) => count + ones.length, { name: 'products' })
    .print();
}

export default function createContext([inbox = './inbox']: string[] = []): StreamingContext {
  const ssc = new StreamingContext({ batchInterval: seconds(1) });
  const orders = readOrders(ssc, inbox);
  const spend = (_customer: string, cents: number | undefined, state: State<number>) =>
    state.update((state.getOption() ?? 0) + (cents ?? 0));
  orders.map((order) => [order.customer, order.cents]).mapWithState(StateSpec.function(spend).name('spent'));
  countProducts(orders);
  return ssc;
}
