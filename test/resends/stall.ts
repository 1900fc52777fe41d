/** A server's interceptor that never passes on a call with the metadata `stall`. */
export default (call, next) => (call.metadata.stall === undefined ? next() : new Promise(() => {}));
