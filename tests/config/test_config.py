import codecs

import pytest

from gateway.config import load_config
from gateway.config.credentials import load_credentials
from gateway.config.layout import group_by_link
from gateway.errors import UsageError

HOUSE = """[devices.house]
protocol = "seplos"
ble = "AA:BB:CC:DD:EE:FF"
name = "Haus Süd"
interval = 2
"""
JK = '[devices.shed]\nprotocol = "jk"\nserial = "/dev/ttyUSB9"\n'


@pytest.fixture
def load(tmp_path):
    def load(text):
        (path := tmp_path / "gateway.toml").write_bytes(
            text if isinstance(text, bytes) else text.encode()
        )
        config = load_config(path)
        load_credentials(config.mqtt)
        return config

    return load


def on_one_port(first, second, link='serial = "/dev/ttyUSB9"'):
    return f"[devices.a]\n{link}\n{first}\n[devices.b]\n{link}\n{second}\n"


def test_the_defaults(load, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/bms-gateway")
    wired = '[devices.rack]\nprotocol = "seplos"\nserial = "/dev/x"\n'
    config = load(HOUSE + JK + wired + '[devices.boat]\nprotocol = "bwbm"\ntcp = "192.0.2.7:4196"')
    assert [
        (d.family.name, d.endpoint.speed, d.bus_address.address, d.stale_after)
        for [d] in group_by_link(config)
    ] == [
        ("seplos-ble", None, 0, 30),
        ("jk", 115200, 0, 10),
        ("seplos-rs485", 19200, 0, 10),
        ("bwbm", 9600, 16, 10),
    ]
    assert str(config.gateway.state_file) == "/var/lib/bms-gateway/home.sqlite3"
    assert (str(config.mqtt.url), config.devices["shed"].allow) == ("mqtt://localhost:1883", [])


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + HOUSE.encode(),
        HOUSE.encode("utf-16"),
        HOUSE.encode("utf-16-le"),
        codecs.BOM_UTF16_BE + HOUSE.encode("utf-16-be"),
        HOUSE.replace("\n", "\r\n"),
        HOUSE.replace('"seplos"', '" Seplos"'),
        HOUSE.replace("AA:BB:CC:DD:EE:FF", "aa-bb-cc-dd-ee-ff"),
        HOUSE.replace("= 2", '= "2"'),
        '[mqtt]\nurl = "localhost:1883"\n' + HOUSE,
    ],
    ids=range(9),
)
def test_files_as_people_save_them_read_the_same(load, saved):
    assert load(saved) == load(HOUSE)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no battery is configured"),
        (HOUSE.encode("cp1252"), "line 4 is not UTF-8; save the file as UTF-8"),
        (JK + "#" * 1_000_001, "larger than 1 MB"),
        ("a = " + "[" * 100_000, "nested"),
        ("a" + ".a" * 300_000 + " = 1", "nested"),
        ("a = " + "9" * 5000, "not valid TOML"),
        (JK.replace('"jk"', "jk"), "if protocol is text, put it in quotes"),
        (JK.replace('"jk"', "\u201cjk\u201d"), "straight quotes"),
        (JK + "interval = 0,5", "decimals with a point"),
        (JK + "intervall = 2", "devices.shed.intervall is not a known key; did you mean interval?"),
        (JK.replace("protocol", "protocl"), "did you mean protocol?"),
        (JK.replace("devices", "device"), "did you mean devices?"),
        (JK + 'base_topic = "x"', "move it under [mqtt]"),
        (JK.replace('"jk"', '"seplso"'), "did you mean seplos?"),
        (
            JK + 'allow = ["switch"]',
            "devices.shed.allow cannot be 'switch'; did you mean switches?",
        ),
        (JK + 'chemistry = "lead"', "use one of lfp, nmc, lco, lto"),
        (JK + "interval = 0", "devices.shed.interval must be at least 0.01"),
        (JK + "interval = nan", "devices.shed.interval must be a number"),
        (JK + "interval = true", "not true or false"),
        (JK + "address = 1", "address has no meaning for jk"),
        (JK + 'adapter = "hci1"', "adapter has no meaning with serial"),
        (JK + 'tcp = "h:1"', "exactly one of ble, serial, tcp and can, but has serial and tcp"),
        (JK.replace("shed", "My_Shed"), "such as my_shed"),
        (JK.replace("shed", "a__b"), "single _"),
        (JK.replace("shed", "a_bank"), "reserved"),
        (HOUSE.replace("seplos", "jk-modbus"), "ble cannot carry jk-modbus; use serial or tcp"),
        (HOUSE.replace(":FF", ""), "Bluetooth address such as"),
        (HOUSE + "address = 16", "from 0 to 15"),
        (HOUSE + HOUSE.replace("house", "twin"), "a Bluetooth address is one pack"),
        ('devices = "shed"', "write [devices.NAME]"),
        (on_one_port('protocol = "jk"', 'protocol = "jk"'), "answers every request"),
        (on_one_port('protocol = "bwbm"', 'protocol = "bwbm"'), "both have address 16"),
        (on_one_port('protocol = "bwbm"', 'protocol = "seplos"'), "at 9600 and 19200 baud"),
        (
            on_one_port(
                'protocol = "topbms"', 'protocol = "topbms"\ncan_data_id = 7', 'can = "can0"'
            ),
            "ids overlap",
        ),
        ('[devices.a]\nprotocol = "topbms"\ncan = "/dev/ttyACM0"', 'can_interface = "slcan"'),
        (JK + '[banks.all]\nmembers = ["shad"]', "did you mean shed?"),
        (JK + '[banks.all]\nmembers = ["shed", "shed"]', "each of its packs once"),
        (JK + '[banks.shed]\nmembers = ["shed"]', "has the id of a device"),
        (JK + '[mqtt]\nbase_topic = "bms/#"', "mqtt.base_topic must be"),
        (JK + '[web]\nlisten = "8080"', "web.listen must be a host and a port"),
        (JK + '[mqtt]\nurl = "http://u:hunter2@h"', "mqtt.url must begin with"),
        (JK + '[mqtt]\nurl = "mqtt://u:hunter2@h:port"', "mqtt.url must look like"),
        (JK + '[mqtt]\npasword = "hunter2"', "did you mean password?"),
        (JK + "[mqtt]\npassword = hunter2", "put it in quotes"),
        (f"```toml\n{JK}```", "remove the lines with ```"),
        (JK + '[mqtt]\npassword = "hunter2"', "mqtt.username is missing"),
        (JK + '[mqtt]\nusername = "u"\npassword_file = "/nowhere"', "mqtt.password_file"),
        (JK + '[mqtt]\nca_file = "/nowhere"', "mqtt.ca_file needs TLS"),
        (
            JK + '[mqtt]\nurl = "mqtts://h"\nca_file = "/nowhere"',
            "mqtt.ca_file /nowhere cannot be read",
        ),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) and "\n" not in value else "",
)
def test_a_mistake_gets_one_sentence_with_its_fix_and_no_password(load, text, words):
    with pytest.raises(UsageError) as raised:
        load(text)
    assert words in str(raised.value)
    assert "\n" not in str(raised.value)
    assert "hunter2" not in str(raised.value)


def test_two_names_of_one_port_are_one_port(load, tmp_path):
    (tmp_path / "by-id").symlink_to("/dev/ttyUSB9")
    with pytest.raises(UsageError, match="share"):
        load(JK + f'[devices.b]\nprotocol = "jk"\nserial = "{tmp_path}/by-id"')


@pytest.mark.parametrize("password", ["1234", "null", '"quoted"', " spaced ", "[1]"])
def test_the_environment_overrides_any_key(load, monkeypatch, password):
    for name, value in {
        "MQTT__USERNAME": "site",
        "MQTT__PASSWORD": password,
        "DEVICES__MY_SHED__SERIAL": "/dev/ttyAMA0",
        "DEVICES__MY_SHED__ALLOW": '["switches", "settings"]',
        "DEVICES__MY_SHED__NAME": "42",
        "HOMEASSISTANT__ENABLED": "false",
    }.items():
        monkeypatch.setenv(f"BMS_{name}", value)
    config = load(JK.replace("shed", "my-shed"))
    shed = config.devices["my-shed"]
    assert (shed.serial, shed.allow, shed.name) == ("/dev/ttyAMA0", ["switches", "settings"], "42")
    assert (load_credentials(config.mqtt).password, config.homeassistant.enabled) == (
        password,
        False,
    )


@pytest.mark.parametrize(
    ("url", "shown", "password"),
    [
        ("mqtts://u:p%40ss@Broker", "mqtts://Broker:8883", "p@ss"),
        ("u:p@s/s#@10.0.0.1:1884", "mqtt://10.0.0.1:1884", "p@s/s#"),
        ("WSS://u:p@[::1]/mqtt?token=secret", "wss://[::1]:443", "p"),
    ],
)
def test_a_password_in_the_url_is_used_and_never_shown(load, url, shown, password):
    mqtt = load(f'{JK}[mqtt]\nurl = "{url}"').mqtt
    assert (str(mqtt.url), load_credentials(mqtt).password) == (shown, password)
    assert "secret" not in repr(mqtt)


def test_stale_after_is_at_least_three_intervals_and_three_rounds(load):
    [[slow]] = group_by_link(load(JK + "interval = 60\nstale_after = 5"))
    rack = "".join(
        f'[devices.p{n}]\nprotocol = "seplos"\nserial = "/dev/x"\naddress = {n}\n'
        for n in range(16)
    )
    [[first, *_]] = group_by_link(load(rack))
    assert (slow.stale_after, round(first.round), round(first.stale_after)) == (180, 9, 27)


@pytest.mark.parametrize(
    ("variable", "words"),
    [("BMS_MQTT_URL", "BMS_MQTT__URL"), ("BMS_MQT__URL", "did you mean mqtt?")],
)
def test_a_misspelt_variable_is_named_and_others_are_left_alone(load, monkeypatch, variable, words):
    monkeypatch.setenv("BMS_GATEWAY_SERVICE_PORT", "80")
    load(JK)
    monkeypatch.setenv(variable, "mqtt://broker")
    with pytest.raises(UsageError, match=words):
        load(JK)


@pytest.mark.parametrize(
    ("table", "key"),
    [("gateway", "state_dir"), *(("mqtt", f"{k}_file") for k in ("password", "ca", "cert", "key"))],
)
def test_every_path_key_may_be_relative(tmp_path, table, key):
    (path := tmp_path / "gateway.toml").write_text(f'[{table}]\n{key} = "beside"\n{JK}')
    assert getattr(getattr(load_config(path), table), key) == tmp_path / "beside"


def test_a_relative_path_counts_from_the_files_folder(load, tmp_path):
    (tmp_path / "secret").write_text("hunter2\n")
    config = load('[mqtt]\nusername = "site"\npassword_file = "secret"\n' + JK)
    assert load_credentials(config.mqtt).password == "hunter2"
