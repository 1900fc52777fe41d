const same = (value) => value;

export default {
  json: same,
  maybe: same,
  lookup: (value) => ('id' in value ? { email: `${value.id}@example.com` } : { id: value.email.length }),
  some: same,
  none: () => [],
  dates: () => [new Date(0), new Date(NaN)],
  dateStream: () => [new Date(0), new Date(NaN)],
  floats: (floats) => floats.subarray(1),
  memory: (memory) => memory.slice(1),
};
