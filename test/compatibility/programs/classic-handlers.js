import probeHandlers from './handlers.js';

export default function classicHandlers() {
  const { append, appended } = probeHandlers();
  return {
    echo: (value) => value,
    status: (status) => ({ status, value: `status ${status}` }),
    fail() {
      throw new Error('failed');
    },
    append,
    appended,
  };
}
