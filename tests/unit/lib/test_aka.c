/* Milenage on the test sets of 3GPP TS 35.207 and 35.208, and what Digest AKA builds on it. */
#include "support_sip.h"

#include "digest/milenage.h"
#include "text/encoding.h"

static const struct test_set {
    const char *k, *rand, *op, *opc, *f1, *f1_star, *f2, *f3, *f4;
    uint64_t sqn, f5, f5_star;
    uint16_t amf;
} SETS[] = {
    {"465b5ce8b199b49faa5f0a2ee238a6bc", "23553cbe9637a89d218ae64dae47bf35",
     "cdc202d5123e20f62b6d676ac72cb318", "cd63cb71954a9f4e48a5994e37a02baf", "4a9ffac354dfafb3",
     "01cfaf9ec4e871e9", "a54211d5e3ba50bf", "b40ba9a3c58b2a05bbf0d987b21bf8cb",
     "f769bcd751044604127672711c6d3441", 0xff9bb4d0b607, 0xaa689c648370, 0x451e8beca43b, 0xb9b9},
    {"0396eb317b6d1c36f19c1c84cd6ffd16", "c00d603103dcee52c4478119494202e8",
     "ff53bade17df5d4e793073ce9d7579fa", "53c15671c60a4b731c55b4a441c0bde2", "5df5b31807e258b0",
     "a8c016e51ef4a343", "d3a628ed988620f0", "58c433ff7a7082acd424220f2b67c556",
     "21a8c1f929702adb3e738488b9f5c5da", 0xfd8eef40df7d, 0xc47783995f72, 0x30f1197061c1, 0xaf17},
    {"fec86ba6eb707ed08905757b1bb44b8f", "9f7c8d021accf4db213ccff0c7f71a6a",
     "dbc59adcb6f9a0ef735477b7fadf8374", "1006020f0a478bf6b699f15c062e42b3", "9cabc3e99baf7281",
     "95814ba2b3044324", "8011c48c0c214ed2", "5dbdbb2954e8f3cde665b046179a5098",
     "59a92d3b476a0443487055cf88b2307b", 0x9d0277595ffc, 0x33484dc2136b, 0xdeacdd848cc6, 0x725c},
    {"9e5944aea94b81165c82fbf9f32db751", "ce83dbc54ac0274a157c17f80d017bd6",
     "223014c5806694c007ca1eeef57f004f", "a64a507ae1a2a98bb88eb4210135dc87", "74a58220cba84c49",
     "ac2cc74a96871837", "f365cd683cd92e96", "e203edb3971574f5a94b0d61b816345d",
     "0c4524adeac041c4dd830d20854fc46b", 0x0b604a81eca8, 0xf0b9c08ad02e, 0x6085a86c6f63, 0x9e09},
    {"4ab1deb05ca6ceb051fc98e77d026a84", "74b0cd6031a1c8339b2b6ce2b8c4a186",
     "2d16c5cd1fdf6b22383584e3bef2a8d8", "dcf07cbd51855290b92a07a9891e523e", "49e785dd12626ef2",
     "9e85790336bb3fa2", "5860fc1bce351e7e", "7657766b373d1c2138f307e3de9242f9",
     "1c42e960d89b8fa99f2744e0708ccb53", 0xe880a1b580b6, 0x31e11a609118, 0xfe2555e54aa9, 0x9f07},
    {"6c38a116ac280c454f59332ee35c8c4f", "ee6466bc96202c5a557abbeff8babf63",
     "1ba00a1a7c6700ac8c3ff3e96ad08725", "3803ef5363b947c6aaa225e58fae3934", "078adfb488241a57",
     "80246b8d0186bcf1", "16c8233f05a0ac28", "3f8c7587fe8e4b233af676aede30ba3b",
     "a7466cc1e6b2a1337d49d3b66e95d7b4", 0x414b98222181, 0x45b0f69ab06c, 0x1f53cd2b1113, 0x4464},
    {"2d609d4db0ac5bf0d2c0de267014de0d", "194aa756013896b74b4a2a3b0af4539e",
     "460a48385427aa39264aac8efc9e73e8", "c35a0ab0bcbfc9252caff15f24efbde0", "bd07d3003b9e5cc3",
     "bcb6c2fcad152250", "8c25a16cd918a1df", "4cd0846020f8fa0731dd47cbdc6be411",
     "88ab80a415f15c73711254a1d388f696", 0x6bf69438c2e4, 0x7e6455f34cf3, 0xdc6dd01e8f15, 0x5f67},
    {"a530a7fe428fad1082c45eddfce13884", "3a4c2b3245c50eb5c71d08639395764d",
     "511c6c4e83e38c89b1c5d8dde62426fa", "27953e49bc8af6dcc6e730eb80286be3", "53761fbd679b0bad",
     "21adfd334a10e7ce", "a63241e1ffc3e5ab", "10f05bab75a99a5fbb98a9c287679c3b",
     "f9ec0865eb32f22369cade40c59c3a44", 0xf63f5d768784, 0x88196c47986f, 0xc987a3d23115, 0xb90e},
    {"d9151cf04896e25830bf2e08267b8360", "f761e5e93d603feb730e27556cb8a2ca",
     "75fc2233a44294ee8e6de25c4353d26b", "c4c93effe8a08138c203d4c27ce4e3d9", "66cc4be44862af1f",
     "7a4b8d7a8753f246", "4a90b2171ac83a76", "71236b7129f9b22ab77ea7a54c96da22",
     "90527ebaa5588968db41727325a04d9e", 0x47ee0199820a, 0x82a0f5287a71, 0x527dbf41f35f, 0x9113},
    {"a0e2971b6822e8d354a18cc235624ecb", "08eff828b13fdb562722c65c7f30a9b2",
     "323792faca21fb4d5d6f13c145a9d2c1", "82a26f22bba9e9488f949a10d98e9cc4", "9485fe24621cb9f6",
     "bce325ce03e2e9b9", "4bc2212d8624910a", "08cef6d004ec61471a3c3cda048137fa",
     "ed0318ca5deb9206272f6e8fa64ba411", 0xdb5c066481e0, 0xa2f858aa9e5d, 0x74e76fbbec38, 0x716b},
    {"0da6f7ba86d5eac8a19cf563ac58642d", "679ac4dbacd7d233ff9d6806f4149ce3",
     "4b9a26fa459e3acbff36f4015de3bdc1", "0db1071f8767562ca43a0a64c41e8d08", "2831d7ae9088e492",
     "9b2e16951135d523", "6fc30fee6d123523", "69b1cae7c7429d975e245cacb05a517c",
     "74f24e8c26df58e1b38d7dcd4f1b7fbd", 0x6e2331d692ad, 0x4c539a26e1fa, 0x07861e126928, 0x224a},
    {"77b45843c88e58c10d202684515ed430", "4c47eb3076dc55fe5106cb2034b8cd78",
     "bf3286c7a51409ce95724d503bfe6e70", "d483afae562409a326b5bb0b20c4d762", "08332d7e9f484570",
     "ed41b734489d5207", "aefa357beac2a87a", "908c43f0569cb8f74bc971e706c36c5f",
     "c251df0d888dd9329bcf46655b226e40", 0xfe1a8731005d, 0x30ff25cdadf6, 0xe84ed0d4677e, 0xad25},
    {"729b17729270dd87ccdf1bfe29b4e9bb", "311c4c929744d675b720f3b7e9b1cbd0",
     "d04c9c35bd2262fa810d2924d036fd13", "228c2f2f06ac3268a9e616ee16db4ba1", "ff794fe2f827ebf8",
     "24fe4dc61e874b52", "98dbbd099b3b408d", "44c0f23c5493cfd241e48f197e1d1012",
     "0c9fb81613884c2535dd0eabf3b440d8", 0xc85c4cf65916, 0x5380d158cfe3, 0x87ac3b559fb6, 0x5bb2},
    {"d32dd23e89dc662354ca12eb79dd32fa", "cf7d0ab1d94306950bf12018fbd46887",
     "fe75905b9da47d356236d0314e09c32e", "d22a4b4180a5325708a5ff70d9f67ec7", "cf19d62b6a809866",
     "5d269537e45e2ce6", "af4a411e1139f2c2", "5af86b80edb70df5292cc1121cbad50c",
     "7f4d6ae7440e18789a8b75ad3f42f03a", 0x484107e56a43, 0x217af49272ad, 0x900e101c677e, 0xb5e6},
    {"af7c65e1927221de591187a2c5987a53", "1f0f8578464fd59b64bed2d09436b57a",
     "0c7acb8d95b7d4a31c5aca6d26345a88", "a4cf5c8155c08a7eff418e5443b98e55", "c37cae7805642032",
     "68cd09a452d8db7c", "7bffa5c2f41fbc05", "3f8c3f3ccf7625bf77fc94bcfd22fd26",
     "abcbae8fd46115e9961a55d0da5f2078", 0x3d627b01418d, 0x837fd7b74419, 0x56e97a6090b1, 0x84f6},
    {"5bd7ecd3d3127a41d12539bed4e7cf71", "59b75f14251c75031d0bcbac1c2c04c7",
     "f967f76038b920a9cd25e10c08b49924", "76089d3c0ff3efdc6e36721d4fceb747", "c3f25cd94309107e",
     "b0c8ba343665afcc", "7e3f44c7591f6f45", "d42b2d615e49a03ac275a5aef97af892",
     "0b3f8d024fe6bfafaa982b8f82e319c2", 0xa298ae8929dc, 0x5be11495525d, 0x4d6a34a1e4eb, 0xd056},
    {"6cd1c6ceb1e01e14f1b82316a90b7f3d", "f69b78f300a0568bce9f0cb93c4be4c9",
     "078bfca9564659ecd8851e84e6c59b48", "a219dc37f1dc7d66738b5843c799f206", "69a90869c268cb7b",
     "2e0fdcf9fd1cfa6a", "70f6bdb9ad21525f", "6edaf99e5bd9f85d5f36d91c1272fb4b",
     "d61c853c280dd9c46f297baec386de17", 0xb4fce5feb059, 0x1c408a858b3e, 0xaa4ae52daa30, 0xe4bb},
    {"b73a90cbcf3afb622dba83c58a8415df", "b120f1c1a0102a2f507dd543de68281f",
     "b672047e003bb952dca6cb8af0e5b779", "df0c67868fa25f748b7044c6e7c245b8", "ebd70341bcd415b0",
     "12359f5d82220c14", "479dd25c20792d63", "66195dbed0313274c5ca7766615fa25e",
     "66bec707eb2afc476d7408a8f2927b36", 0xf1e8a523a36d, 0xaefdaa5ddd99, 0x12ec2b87fbb1, 0x471b},
    {"5122250214c33e723a5dd523fc145fc0", "81e92b6c0ee0e12ebceba8d92a99dfa5",
     "c9e8763286b5b9ffbdf56e1297d0887b", "981d464c7c52eb6e5036234984ad0bcf", "2a5c23d15ee351d5",
     "62dae3853f3af9d2", "28d7b0f2a2ec3de5", "5349fbe098649f948f5d2e973a81c00f",
     "9744871ad32bf9bbd1dd5ce54e3e2e5a", 0x16f3b3f70fc2, 0xada15aeb7bb8, 0xd461bc15475d, 0xc3ab},
    {"90dca4eda45b53cf0f12d7c9c3bc6a89", "9fddc72092c6ad036b6e464789315b78",
     "3ffcfe5b7b1111589920d3528e84e655", "cb9cccc4b9258e6dca4760379fb82581", "09db94eab4f8149e",
     "a29468aa9775b527", "a95100e2760952cd", "b5f2da03883b69f96bf52e029ed9ac45",
     "b4721368bc16ea67875c5598688bb0ef", 0x20f813bd4141, 0x83cfd54db913, 0x4f2039392ddc, 0x61df},
};

static const uint8_t *block(const char *hex)
{
    uint8_t *bytes = scratch(SIPAUTH_AKA_BLOCK);

    assert_true(hex_decode(sipauth_text(hex), bytes, SIPAUTH_AKA_BLOCK));
    return bytes;
}

static const char *hex_of(const uint8_t *bytes, size_t count)
{
    char *hex = scratch(2 * count + 1);

    hex_encode(hex, bytes, count);
    return hex;
}

#define assert_hex(array, expected) assert_string_equal(hex_of(array, sizeof(array)), expected)

static struct sipauth_aka_keys keys_of(const struct test_set *set)
{
    struct sipauth_aka_keys keys;

    memcpy(keys.k, block(set->k), sizeof(keys.k));
    assert_true(sipauth_aka_set_op(hasher(), &keys, block(set->op)));
    return keys;
}

static struct sipauth_aka_challenge challenge_of(const struct test_set *set)
{
    struct sipauth_aka_keys keys = keys_of(set);
    struct sipauth_aka_challenge challenge;

    memcpy(challenge.rand, block(set->rand), sizeof(challenge.rand));
    assert_true(sipauth_aka_make_autn(hasher(), &keys, set->sqn, set->amf, &challenge));
    return challenge;
}

static void every_function_gives_the_published_value(void **state UNUSED)
{
    assert_int_equal(COUNT_OF(SETS), 20);
    for (const struct test_set *set = SETS; set < SETS + COUNT_OF(SETS); set++) {
        struct sipauth_aka_keys keys = keys_of(set);
        struct milenage_macs macs;
        struct milenage_keys derived;

        assert_hex(keys.opc, set->opc);
        assert_true(milenage_macs(hasher(), &keys, block(set->rand), set->sqn, set->amf, &macs));
        assert_hex(macs.f1, set->f1);
        assert_hex(macs.f1_star, set->f1_star);
        assert_true(milenage_keys(hasher(), &keys, block(set->rand), &derived));
        assert_hex(derived.result.res, set->f2);
        assert_hex(derived.result.ck, set->f3);
        assert_hex(derived.result.ik, set->f4);
        assert_int_equal(derived.f5, set->f5);
        assert_int_equal(derived.f5_star, set->f5_star);
    }
}

static void autn_is_hidden_sqn_amf_and_mac(void **state UNUSED)
{
    for (const struct test_set *set = SETS; set < SETS + COUNT_OF(SETS); set++) {
        struct sipauth_aka_keys keys = keys_of(set);
        struct sipauth_aka_challenge challenge = challenge_of(set);
        uint64_t sqn = 0;

        assert_hex(challenge.autn,
                   printed("%012llx%04x%s", (unsigned long long)(set->sqn ^ set->f5),
                           (unsigned)set->amf, set->f1));
        assert_int_equal(sipauth_aka_check_autn(hasher(), &keys, &challenge, &sqn), SIPAUTH_MATCH);
        assert_int_equal(sqn, set->sqn);
    }
}

static void auts_is_hidden_sqn_and_a_mac_with_zero_amf(void **state UNUSED)
{
    for (const struct test_set *set = SETS; set < SETS + COUNT_OF(SETS); set++) {
        struct sipauth_aka_keys keys = keys_of(set);
        const uint8_t *rand = block(set->rand);
        uint8_t auts[SIPAUTH_AKA_AUTS_SIZE];
        struct milenage_macs macs;
        uint64_t sqn = 0;

        assert_true(milenage_macs(hasher(), &keys, rand, set->sqn, 0, &macs));
        assert_true(sipauth_aka_make_auts(hasher(), &keys, rand, set->sqn, auts));
        assert_hex(auts, printed("%012llx%s", (unsigned long long)(set->sqn ^ set->f5_star),
                                 hex_of(macs.f1_star, sizeof(macs.f1_star))));
        assert_int_equal(sipauth_aka_check_auts(hasher(), &keys, rand, auts, &sqn), SIPAUTH_MATCH);
        assert_int_equal(sqn, set->sqn);
    }
}

static void any_changed_bit_is_noticed(void **state UNUSED)
{
    struct sipauth_aka_keys keys = keys_of(SETS);
    const uint8_t *rand = block(SETS->rand);
    uint8_t auts[SIPAUTH_AKA_AUTS_SIZE];
    uint64_t sqn = 7;

    for (size_t bit = 0; bit < 8 * sizeof(struct sipauth_aka_challenge); bit++) {
        struct sipauth_aka_challenge challenge = challenge_of(SETS);

        ((uint8_t *)&challenge)[bit / 8] ^= (uint8_t)(1U << bit % 8);
        assert_int_equal(sipauth_aka_check_autn(hasher(), &keys, &challenge, &sqn),
                         SIPAUTH_MISMATCH);
    }
    for (size_t bit = 0; bit < 8 * sizeof(auts); bit++) {
        assert_true(sipauth_aka_make_auts(hasher(), &keys, rand, SETS->sqn, auts));
        auts[bit / 8] ^= (uint8_t)(1U << bit % 8);
        assert_int_equal(sipauth_aka_check_auts(hasher(), &keys, rand, auts, &sqn),
                         SIPAUTH_MISMATCH);
    }
    assert_int_equal(sqn, 7);
}

static void sqn_has_48_bits(void **state UNUSED)
{
    struct sipauth_aka_keys keys = keys_of(SETS);
    struct sipauth_aka_challenge challenge = challenge_of(SETS);
    uint8_t auts[SIPAUTH_AKA_AUTS_SIZE];

    assert_true(sipauth_aka_make_autn(hasher(), &keys, SIPAUTH_AKA_SQN_MAX, 0, &challenge));
    assert_false(sipauth_aka_make_autn(hasher(), &keys, SIPAUTH_AKA_SQN_MAX + 1, 0, &challenge));
    assert_true(sipauth_aka_make_auts(hasher(), &keys, challenge.rand, SIPAUTH_AKA_SQN_MAX, auts));
    assert_false(
        sipauth_aka_make_auts(hasher(), &keys, challenge.rand, SIPAUTH_AKA_SQN_MAX + 1, auts));
}

static const char *ha1_of(enum sipauth_algorithm algorithm, const struct sipauth_aka_result *result)
{
    uint8_t ha1[SIPAUTH_HASH_MAX];

    if (!sipauth_aka_ha1(hasher(), algorithm, SLICE("bob"), SLICE("biloxi.com"), result, ha1))
        return "";
    return hex_of(ha1, sipauth_hash_size(sipauth_algorithm_hash(algorithm)));
}

/* The expected values are from Python's hashlib and hmac. */
static void each_algorithm_makes_its_password(void **state UNUSED)
{
    struct sipauth_aka_keys keys = keys_of(SETS);
    struct sipauth_aka_result result;

    assert_true(sipauth_aka_result(hasher(), &keys, block(SETS->rand), &result));
    assert_string_equal(ha1_of(SIPAUTH_AKAV1_MD5, &result), "d1ef4a9f2899fd14716f50e9462b4f17");
    assert_string_equal(ha1_of(SIPAUTH_AKAV1_SHA256, &result),
                        "0d8289723a35168a0a9b5047a6c82680282422770bddd4a85276df3677435da0");
    /* Its password is shzt3q8CWaZnCAWqs3WmEQ== */
    assert_string_equal(ha1_of(SIPAUTH_AKAV2_MD5, &result), "b46ab80d75043ea7d1d2ae2ce19adf9c");
    assert_string_equal(ha1_of(SIPAUTH_MD5, &result), "");
    /* A zero byte does not end RES. */
    result.res[0] = 0;
    assert_string_equal(ha1_of(SIPAUTH_AKAV1_MD5, &result), "24692a34af6231c92c67ae912f8fcb47");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(every_function_gives_the_published_value),
        TEST(autn_is_hidden_sqn_amf_and_mac),
        TEST(auts_is_hidden_sqn_and_a_mac_with_zero_amf),
        TEST(any_changed_bit_is_noticed),
        TEST(sqn_has_48_bits),
        TEST(each_algorithm_makes_its_password),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
