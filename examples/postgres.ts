// Adds payments to balances in PostgreSQL exactly once, however often the job is killed. Input is CSV with the columns
// account and cents. PGlite is PostgreSQL in this process; with a server, the same statements go through `pg`.
//   millpond run examples/postgres.ts --checkpoint ./checkpoint -- ./payments ./database
import { PGlite } from '@electric-sql/pglite';
import { StreamingContext, seconds } from 'millpond';

export default async function createContext([folder = './payments', dataDir = './database']: string[] = []) {
  const database = await PGlite.create(dataDir);
  await database.exec(`
    create table if not exists balances (account text primary key, cents bigint not null);
    create table if not exists batches (time bigint primary key);
  `);

  const ssc = new StreamingContext({ batchInterval: seconds(1) });
  ssc
    .fileStream<{ account: string; cents: string }>(folder, { format: 'csv' })
    .map(({ account, cents }) => [account, BigInt(cents)])
    .reduceByKey((a, b) => a + b)
    .foreachRDD(async (sums, time) => {
      if (sums.isEmpty()) return;
      // After a crash the last batch comes again, with the same time and the same records. The time is written in the
      // same transaction as the sums, so it is there if and only if they are.
      const isNew = await database.transaction(async (sql) => {
        const { affectedRows } = await sql.query('insert into batches values ($1) on conflict do nothing', [time]);
        if (affectedRows === 0) return false;
        for (const [account, cents] of sums) {
          await sql.query(
            'insert into balances values ($1, $2) on conflict (account) do update set cents = balances.cents + $2',
            [account, cents],
          );
        }
        return true;
      });
      console.log(`Batch ${time} ${isNew ? 'written' : 'was there already'}`);
    });
  ssc.on('streamingStopped', () => database.close());
  return ssc;
}
