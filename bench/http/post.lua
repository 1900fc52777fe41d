-- Has wrk post its argument as JSON, and print its totals as JSON.
function init(args)
  wrk.method = "POST"
  wrk.body = args[1]
  wrk.headers["Content-Type"] = "application/json"
end

function done(summary, latency)
  local errors = summary.errors
  local failed = errors.connect + errors.read + errors.write + errors.status + errors.timeout
  io.write(string.format('\n{"calls":%d,"us":%d,"failed":%d,"p99Us":%d}\n',
    summary.requests, summary.duration, failed, latency:percentile(99)))
end
