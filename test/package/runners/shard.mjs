export default { number: ({ shard }) => shard };
