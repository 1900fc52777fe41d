import type { OwnApi } from '../suite/api.js';

export type WorkApi = Pick<OwnApi, 'compute'>;

/** A server of the suite's `compute`, and its client. */
export interface Subject {
  /** Resolves to the port. */
  serve(): Promise<number>;
  /** Opens a connection of its own, on which each call has this deadline. */
  connect(port: number, deadlineMs: number): Promise<WorkApi>;
  /** Whether the error says that the server was too busy to run the call. */
  isRefusal(error: unknown): boolean;
}

export type SubjectName = 'shard' | 'bind' | 'grpc';

/** A process loads only the library that it measures. */
export const SUBJECTS: Record<SubjectName, { label: string; own: boolean; load(): Promise<Subject> }> = {
  shard: {
    label: 'shardrpc, one shard',
    own: true,
    load: async () => (await import('./shardrpc.js')).shardrpcWith({ shards: 1 }),
  },
  bind: {
    label: 'shardrpc, bind',
    own: true,
    load: async () => (await import('./shardrpc.js')).shardrpcWith({ bind: true }),
  },
  grpc: { label: 'grpc-js', own: false, load: async () => (await import('./grpc.js')).grpcJs },
};
