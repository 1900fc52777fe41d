export default ({ shard }) => {
  let runs = 0;
  return { shardOf: () => shard, runs: () => ++runs };
};
