/** A logger that keeps the messages of its errors. */
export function recordingLogger() {
  const errors = [];
  return { errors, debug() {}, info() {}, warn() {}, error: (_fields, message) => errors.push(message) };
}
