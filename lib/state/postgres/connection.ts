import { randomInt } from 'node:crypto';
import {
  type Claim,
  type ClusterLayout,
  type Commit,
  type Query,
  type StoreConnection,
  StoreError,
} from '../store.js';
import { messageOf } from '../../contract/errors.js';
import { type Caller, commitRoutine, type CommitRoutine, commitStatement } from './commit.js';
import { OPERATOR } from './format.js';
import { type ClaimRequest, claimRoutine, joinRoutine } from './holder.js';
import { Pool } from './pool.js';
import { answerQueries, readRoutine, type ReadRoutine } from './queries.js';
import type { Statement } from './routine.js';
import { checkStore, createIfVacant, createRoutines, lockSchema, type Run } from './schema.js';
import { loadDriver, Session } from './session.js';
import type { Target } from './target.js';

interface WaitingClaim extends ClaimRequest {
  resolve(claim: Claim): void;
  reject(error: unknown): void;
}

/** One server's use of a PostgreSQL store. */
export class PostgresConnection implements StoreConnection {
  id = '';
  /** Its number among all who ever write to the store. */
  private readonly writer = randomInt(OPERATOR + 1, 2 ** 48);
  /** The writer that took the store for this server or its cluster. A lone server has none before its first claim. */
  private holder: number | undefined = undefined;
  private readonly commits: CommitRoutine;
  private readonly claims: ReturnType<typeof claimRoutine>;
  private readonly reads: ReadRoutine;
  private waitingClaims: WaitingClaim[] = [];
  private claimRequests = 0;

  private constructor(
    private readonly target: Target,
    private readonly cluster: ClusterLayout | undefined,
    private readonly pool: Pool,
  ) {
    this.commits = commitRoutine(target.schema);
    this.claims = claimRoutine(target.schema);
    this.reads = readRoutine(target.schema);
  }

  static async open(target: Target, cluster: ClusterLayout | undefined): Promise<PostgresConnection> {
    const driver = await loadDriver();
    const pool = new Pool(() => new Session(driver, target), target.timeoutMs);
    const connection = new PostgresConnection(target, cluster, pool);
    try {
      await connection.join();
      return connection;
    } catch (error) {
      await pool.close();
      throw error;
    }
  }

  claim(slot: number, owner: string, isRecovery: boolean): Promise<Claim> {
    return new Promise((resolve, reject) => {
      if (this.waitingClaims.push({ slot, owner, isRecovery, resolve, reject }) > 1) return;
      setImmediate(() => {
        const waiting = this.waitingClaims.splice(0);
        this.claimAll(waiting).catch((error: unknown) => waiting.forEach((each) => each.reject(error)));
      });
    });
  }

  async commit(commit: Commit): Promise<void> {
    let statement: Statement;
    try {
      statement = commitStatement(this.commits, this.caller, commit);
    } catch (cause) {
      throw new StoreError('refused', messageOf(cause), { cause });
    }
    await this.pool.run('commit', statement);
  }

  read(queries: readonly Query[]): Promise<unknown[]> {
    return answerQueries(this.reads, this.caller, queries, (statement) => this.pool.run('read', statement));
  }

  close(): Promise<void> {
    return this.pool.close();
  }

  private get caller(): Caller {
    return { my_writer: this.writer, my_holder: this.holder, slot_mask: (this.cluster?.slots ?? 1) - 1 };
  }

  private async join(): Promise<void> {
    const { schema, timeoutMs } = this.target;
    const run: Run = (statement) => this.pool.run('claim', statement);
    const join = joinRoutine(schema);
    await run({ text: lockSchema(schema) + createIfVacant(schema) });
    this.id = await checkStore(schema, run);
    await run({
      text: lockSchema(schema) + createRoutines(schema, [join, this.commits, this.claims, this.reads]),
    });
    const [line] = await run(
      join.call(
        { my_writer: this.writer, timeout_ms: timeoutMs },
        { cluster: this.cluster && [this.cluster] },
      ),
    );
    if (this.cluster !== undefined) this.holder = line.integer();
  }

  private async claimAll(waiting: readonly WaitingClaim[]): Promise<void> {
    const taker = this.holder === undefined ? waiting.find(({ isRecovery }) => !isRecovery) : undefined;
    const holder = this.holder ?? this.writer;
    const statement = this.claims.call(
      {
        my_writer: this.writer,
        my_holder: holder,
        my_request: ++this.claimRequests,
        timeout_ms: this.target.timeoutMs,
      },
      { taker: taker && [taker.owner], claims: waiting },
    );
    const [line] = await this.pool.run('claim', statement);
    this.holder = holder;
    const refused = new Set(waiting);
    for (let left = line.integer(); left > 0; left--) {
      const claim = waiting[line.integer() - 1];
      refused.delete(claim);
      claim.resolve({ slot: claim.slot, fence: line.integer(), sequence: line.integer() });
    }
    for (const claim of refused)
      claim.reject(new StoreError('stale', `another server has taken slot ${claim.slot} over`));
  }
}
