// A made-up charger on npm's ocpp-rpc, which holds every message against the OCPP schemas.
// Its car plugs in, charges until a limit has come, and leaves.
//
//     node charger.js link.json [ocpp1.6 | ocpp2.0.1]
const { RPCClient } = require("ocpp-rpc");
const { setTimeout: sleep } = require("timers/promises");

const [file, protocol = "ocpp1.6"] = process.argv.slice(2);
const { url, identity, password } = JSON.parse(require("fs").readFileSync(file));
const client = new RPCClient({ endpoint: url, identity, password, protocols: [protocol], strictMode: true });
const isOld = protocol === "ocpp1.6";
let amps = 16, wh = 120000, aheadMs = 0, seqNo = 0, transactionId = "car-1", isLimited = false, isCleared = false;

client.on("strictValidationFailure", ({ error }) => fail(error));
client.handle(({ method, params }) => {
  if (method === "GetConfiguration") return { unknownKey: params.key };
  const unknown = (each) => ({ component: each.component, variable: each.variable, attributeStatus: "UnknownVariable" });
  if (method === "GetVariables") return { getVariableResult: params.getVariableData.map(unknown) };
  if (method === "SetVariables") return { setVariableResult: params.setVariableData.map(unknown) };
  if (method === "SetChargingProfile") {
    const schedule = isOld ? params.csChargingProfiles.chargingSchedule : params.chargingProfile.chargingSchedule[0];
    amps = Math.min(16, schedule.chargingSchedulePeriod[0].limit);
    isLimited = true;
    console.log(`Limited to ${amps} A for ${schedule.duration} s from ${schedule.startSchedule}.`);
  }
  if (method === "ClearChargingProfile") isCleared = isLimited;
  return { status: method === "TriggerMessage" ? "Rejected" : "Accepted" };
});

function fail(error) {
  console.error(error);
  process.exit(1);
}

function now() {
  return new Date(Date.now() + aheadMs).toISOString();
}

function readings() {
  const values = { "Energy.Active.Import.Register": Math.round(wh), "Power.Active.Import": 690 * amps };
  const sampledValue = Object.entries(values).map(([measurand, value]) => ({ measurand, value: isOld ? `${value}` : value }));
  return [{ timestamp: now(), sampledValue }];
}

function event(eventType, triggerReason, chargingState) {
  const told = { eventType, triggerReason, timestamp: now(), seqNo: seqNo++, evse: { id: 1 }, meterValue: readings() };
  return client.call("TransactionEvent", { ...told, transactionInfo: { transactionId, chargingState } });
}

async function main() {
  while (!(await client.connect().then(() => true, (error) => (error.code === "ECONNREFUSED" ? false : fail(error))))) {
    await sleep(200);
  }
  const boot = await client.call("BootNotification", isOld
    ? { chargePointVendor: "flexbid", chargePointModel: "made up" }
    : { reason: "PowerUp", chargingStation: { vendorName: "flexbid", model: "made up" } });
  aheadMs = Date.parse(boot.currentTime) - Date.now();
  if (isOld) {
    await client.call("Authorize", { idTag: "car" });
    ({ transactionId } = await client.call("StartTransaction", { connectorId: 1, idTag: "car", meterStart: wh, timestamp: now() }));
    await client.call("StatusNotification", { connectorId: 1, errorCode: "NoError", status: "Charging" });
  } else {
    await client.call("Authorize", { idToken: { idToken: "car", type: "Local" } });
    await event("Started", "CablePluggedIn", "Charging");
  }
  console.log("The car is plugged in.");
  do {
    await sleep(500);
    wh += (690 * amps) / 7200;
    await (isOld
      ? client.call("MeterValues", { connectorId: 1, transactionId, meterValue: readings() })
      : event("Updated", "MeterValuePeriodic", "Charging"));
  } while (!isLimited);
  await (isOld
    ? client.call("StopTransaction", { transactionId, idTag: "car", meterStop: Math.round(wh), timestamp: now() })
    : event("Ended", "EVDeparted", "Idle"));
  while (!isCleared) await sleep(50);
  console.log(`The car has left with ${Math.round(wh) - 120000} Wh, and the limit is gone.`);
  await client.close({ awaitPending: true });
}

main().catch(fail);
