// As much of two packages without typings as the benchmark uses.
declare module 'compact-encoding' {
  const encodings: { int32: unknown; string: unknown };
  export default encodings;
}

declare module 'tiny-buffer-rpc' {
  export default class RPC {
    constructor(send: (message: Buffer) => void);
    register<T>(
      id: number,
      options: { request: unknown; response: unknown; onrequest?: (value: T) => T },
    ): { request(value: T): Promise<T> };
    recv(messages: Buffer): void;
  }
}
